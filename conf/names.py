"""Names that are safe as a C identifier, a Verilog module and a file name."""

import re
import unicodedata

MAX_LENGTH = 40

_C = """alignas alignof and asm auto bool break case catch char class const constexpr continue
default delete do double else enum explicit export extern false float for friend goto if inline int
long main mutable namespace new not nullptr operator or private protected public register restrict
return short signed sizeof static struct switch template this throw true try typedef typeof union
unsigned using virtual void volatile while xor"""
_C_HEADERS = """assert complex ctype errno features fenv inttypes limits locale math setjmp signal
stdarg stdbool stddef stdint stdio stdlib string time wchar"""
_VERILOG = """always assign automatic begin bit buf bufif0 bufif1 byte casex casez cell cmos config
deassign defparam design disable edge end endcase endconfig endfunction endgenerate endmodule
endprimitive endspecify endtable endtask event force forever fork function generate genvar highz0
highz1 ifnone incdir include initial inout input instance integer interface join large liblist
library localparam logic macromodule medium module nand negedge nmos nor noshowcancelled notif0
notif1 output package parameter pmos posedge primitive program pull0 pull1 pulldown pullup rcmos
real realtime reg release repeat rnmos rpmos rtran rtranif0 rtranif1 scalared showcancelled small
specify specparam strong0 strong1 supply0 supply1 table task tran tranif0 tranif1 tri tri0 tri1
triand trior trireg use uwire vectored wait wand weak0 weak1 wire wor xnor"""
_WINDOWS_DEVICES = "aux con nul prn com1 com2 com3 com4 lpt1 lpt2 lpt3"
VERILOG_KEYWORDS = frozenset(_VERILOG.split())
_RESERVED = VERILOG_KEYWORDS.union(f"{_C} {_C_HEADERS} {_WINDOWS_DEVICES}".split())


def check_name(name: str) -> str:
    """The name itself if it is safe; else a ValueError that proposes one."""
    if name != (safe := nearest_name(name)):
        raise ValueError(
            f"{name!r} cannot name C functions, a Verilog module and files. Use up to "
            f"{MAX_LENGTH} letters, digits and single underscores that start with a letter and "
            f"are no keyword, such as {safe}."
        )
    return name


def nearest_name(text: str) -> str:
    """A safe name that resembles `text`."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = "_".join(re.findall(r"[A-Za-z0-9]+", plain))
    if not name[:1].isalpha() or name.lower() in _RESERVED:
        name = f"ctl_{name}"
    return name[:MAX_LENGTH].rstrip("_")
