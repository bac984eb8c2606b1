"""The lines of a capture, a batch at a time, as all of them would not fit in memory."""

import unicodedata
from collections.abc import Iterable, Iterator

from conf.text import TextFile
from evaluate.captures.limits import MAX_BYTES, MAX_LINE
from evaluate.captures.source import Source


class Lines:
    """Each pass decodes the file's bytes again. Lines are numbered from 0."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._file = TextFile.read(source.path, source.option, MAX_BYTES)

    def batches(self) -> Iterator[tuple[range, str]]:
        """The numbers of some consecutive lines, and their text without the last line end."""
        first, begun = 0, ""
        for piece in self._file.pieces():
            if len(begun) + len(piece.partition("\n")[0]) > MAX_LINE:
                problem = f"line {first + 1} of {self._source.path} is over the limit"
                remedy = "Save a waveform as CSV, with a line for each sample."
                raise self._source.refusal(f"{problem} of {MAX_LINE:,} characters", remedy)
            text, end, begun = (begun + piece).rpartition("\n")
            if end:
                numbers = range(first, first + text.count("\n") + 1)
                yield numbers, _plain(text)
                first = numbers.stop
        yield range(first, first + 1), _plain(begun)

    def pick(self, wanted: Iterable[int]) -> Iterator[str]:
        """The lines with those numbers, which must not decrease."""
        batches, numbers, lines = self.batches(), range(0), list[str]()
        for n in wanted:
            if n >= numbers.stop:
                numbers, text = next(batch for batch in batches if n < batch[0].stop)
                lines = text.split("\n")
            yield lines[n - numbers.start]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-")
