"""From tasks that branch to the straight line that defines them.

Every way through is evaluated, and each stored value is then chosen by the conditions that lead to
it. No statement can fail or overflow, so evaluating one that is not taken is harmless.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, count

from compress.integer_law import IntegerLaw
from conf.names import VERILOG_KEYWORDS
from firmware.ir.expressions import Expression, Name, Sum, apply, equals, names_in, substituted
from firmware.ir.program import Cell, Program
from firmware.ir.statements import (
    READY,
    Block,
    Branch,
    CallLaw,
    Let,
    Schedule,
    Statement,
    Store,
    Switch,
    Task,
    blocks_in,
    needed_for,
    operands,
    walk,
)
from plant.signals import Encoding, Port

_Known = dict[str, Expression]

_OF_THE_VERILOG = "status", "power_good", "flags", "law", "busy", "clocks", "accept", "finish"


def lowered(
    schedule: Schedule,
    cells: Sequence[Cell],
    law: IntegerLaw,
    ports: tuple[Port, Port],
    exposed: Sequence[Expression],
) -> Program:
    """The program, without what neither its results nor the `exposed` cells depend on."""
    compares = [f"pwm[{k}]" for k in range(len(ports[1]))]
    needed = {*compares, READY.name, *chain(*map(names_in, (schedule.status, *exposed)))}
    needed |= {field.name for command in schedule.commands for field, _ in command.results}
    schedule, needed = _without_unused(schedule, needed)
    line = _Line()
    early = line.through((schedule.respond,), {})
    late = line.through((schedule.update,), early)
    memory = tuple(
        replace(cell, update=late.get(cell.name.name, cell.name))
        for cell in cells
        if cell.name.name in needed
    )
    pwm, first = (tuple(known[name] for name in compares) for known in (late, early))
    status = substituted(schedule.status, late)
    results = *pwm, *first, status, early[READY.name], *(cell.update for cell in memory)
    statements = needed_for(results, line.statements)
    return Program(law, *ports, memory, statements, pwm, status, first, early[READY.name], schedule)


def commanded(step: Program, inputs: Sequence[tuple[str, Encoding]]) -> Program:
    """The step with further inputs. Before each sample, the named command is called with each."""
    schedule, first = schedule_of(step), list[Statement]()
    tasks = {command.task.name: command for command in schedule.commands}
    for k, (name, _) in enumerate(inputs, start=len(step.inputs)):
        (argument,), task = tasks[name].arguments, tasks[name].task
        given = Let(argument, replace(argument, name=f"in[{k}]"))
        first.append(replace(task, body=(given, *task.body)))
    respond = replace(schedule.respond, body=(*first, *schedule.respond.body))
    ports = Port((*step.inputs.signals, *(signal for _, signal in inputs))), step.outputs
    cells = [replace(cell, update=cell.name) for cell in step.memory]
    exposed = [cell.name for cell in cells if cell.name.name == "s->power_good"]
    return lowered(replace(schedule, respond=respond, commands=()), cells, step.law, ports, exposed)


def schedule_of(step: Program) -> Schedule:
    """Its own; or for a program that was written as a straight line, that line."""
    if step.schedule:
        return step.schedule
    ends = [*step.pwm, step.status, *(cell.update for cell in step.memory)]
    fields = [Name(f"w->result{k}", x.low, x.high) for k, x in enumerate(ends)]
    compares = [Name(f"pwm[{k}]", x.low, x.high) for k, x in enumerate(step.pwm)]
    status = Name("status", step.status.low, step.status.high)
    first = zip(
        (*compares, READY, *fields), (*(step.early or step.pwm), step.ready, *ends), strict=True
    )
    last = zip([*compares, status, *(cell.name for cell in step.memory)], fields, strict=True)
    return Schedule(
        Task("respond", "", (*step.statements, *(Store(*pair) for pair in first))),
        Task("update", "", tuple(Store(*pair) for pair in last), (status,)),
        status,
        tuple((field, "") for field in fields),
    )


class _Line:
    def __init__(self) -> None:
        self.statements: list[Let | CallLaw] = []
        self._taken, self._heading = {*_OF_THE_VERILOG, *VERILOG_KEYWORDS}, ""

    def through(self, block: Block, before: _Known) -> _Known:
        """What each name stands for after the block."""
        known = dict(before)
        for statement in block:
            values = [substituted(x, known) for x in operands(statement)]
            if isinstance(statement, Let | Store):
                name = statement.result if isinstance(statement, Let) else statement.target
                known[name.name] = self._named(name, values[0])
            elif isinstance(statement, CallLaw):
                self.statements.append(CallLaw(statement.results, tuple(values), self._heading))
                self._heading = ""
            elif isinstance(statement, Task):
                self._heading, own = statement.purpose, _locals(statement)
                after = self.through(statement.body, known)
                known |= {name: x for name, x in after.items() if name not in own}
            else:
                known = self._either(statement, values[0], known)
        return known

    def _either(self, statement: Branch | Switch, subject: Expression, before: _Known) -> _Known:
        if isinstance(statement, Branch):
            conditions = [subject]
        else:
            conditions = [equals(subject, value) for value, _ in statement.cases[:-1]]
        conditions = [self._named(Name("taken", x.low, x.high), x) for x in conditions]
        ways = [self.through(block, before) for block in blocks_in(statement)]
        stored = {x.target.name: x.target for x in walk([statement]) if isinstance(x, Store)}
        known = dict(before)
        for name, target in stored.items():
            # Only a cell holds a value before any way has stored one.
            *values, last = (way.get(name, target) for way in ways)
            if name.startswith("s->") or all(name in way for way in ways):
                chosen = last
                for condition, value in reversed(list(zip(conditions, values, strict=True))):
                    chosen = chosen if value == last else apply("choose", condition, value, chosen)
                known[name] = self._named(target, chosen)
        return known

    def _named(self, like: Name, value: Expression) -> Expression:
        if isinstance(value, Name) or (isinstance(value, Sum) and not value.terms):
            return value
        name = like.name.rpartition("->")[2].replace("[", "").removesuffix("]")
        name += "_new" * like.name.startswith("s->")
        names = chain([name], (f"{name}_{k}" for k in count(2)))
        self._taken.add(name := next(each for each in names if each not in self._taken))
        result = Name(name, max(like.low, value.low), min(like.high, value.high))
        self.statements.append(Let(result, value, self._heading))
        self._heading = ""
        return result


def _locals(task: Task) -> set[str]:
    return {x.name for x in task.variables} | {
        x.result.name for x in walk(task.body) if isinstance(x, Let)
    }


def _without_unused(schedule: Schedule, wanted: set[str]) -> tuple[Schedule, set[str]]:
    """A cell is kept if anything that is kept reads it, at whatever time."""
    shared, size = set(wanted), 0
    while size < len(shared):
        size = len(shared)
        respond, update = (_pruned_task(x, shared) for x in (schedule.respond, schedule.update))
        commands = tuple(replace(x, task=_pruned_task(x.task, shared)) for x in schedule.commands)
    carried = tuple(pair for pair in schedule.carried if pair[0].name in shared)
    return replace(
        schedule, respond=respond, update=update, carried=carried, commands=commands
    ), shared


def _pruned_task(task: Task, shared: set[str]) -> Task:
    read = set(shared)
    body = _pruned(task.body, read, shared)
    shared |= {name for name in read if "->" in name}
    return replace(task, body=body, variables=tuple(x for x in task.variables if x.name in read))


def _pruned(block: Block, read: set[str], shared: set[str]) -> Block:
    """From the end backwards. `read` grows by what the kept statements read."""
    kept: list[Statement] = []
    for statement in reversed(block):
        left = _what_is_left(statement, read, shared)
        if statement.heading and (left or kept) and not (left or kept)[0].heading:
            first = left or kept
            first[0] = replace(first[0], heading=statement.heading)
        kept[:0] = left
    return tuple(kept)


def _what_is_left(statement: Statement, read: set[str], shared: set[str]) -> list[Statement]:
    if isinstance(statement, Task):
        task = _pruned_task(statement, shared)
        return [task] if task.body else []
    if isinstance(statement, Branch):
        if (condition := statement.condition).low == condition.high:
            return list(_pruned(blocks_in(statement)[not condition.low], read, shared))
        then, otherwise = (_pruned(block, read, shared) for block in blocks_in(statement))
        statement = replace(statement, then=then, otherwise=otherwise)
    elif isinstance(statement, Switch):
        cases = tuple((value, _pruned(block, read, shared)) for value, block in statement.cases)
        statement = replace(statement, cases=cases)
    if isinstance(statement, Let | Store):
        name = statement.result if isinstance(statement, Let) else statement.target
        is_needed = name.name in read or name.name in shared
    else:
        is_needed = isinstance(statement, CallLaw) or any(blocks_in(statement))
    if is_needed:
        read.update(*map(names_in, operands(statement)))
    return [statement] * is_needed
