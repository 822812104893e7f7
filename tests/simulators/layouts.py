"""Random reports, laid out as real solvers lay them out, with the values that a column holds."""

import statistics
from typing import NamedTuple

HEADINGS = ["Flow", "Speed", "Depth", "Head", "Load"]
NAMES = ["inlet", "spill", "J-12", "P_7", "Tank2", "OUT", "n4.b", "E1"]
ODD_NAMES = ["web:", "Peak", "Max load", "M = 0.9"]
LAST_LINES = {
    "Resultant": sum,
    "Avg": statistics.fmean,
    "StdDev": statistics.pstdev,
    "Peak": max,
    "Timings": lambda values: 3.512,
}
"""Lines that are printed like rows and are none, with what each makes of a column."""


class Report(NamedTuple):
    text: str
    keys: dict
    values: list
    is_damaged: bool
    skip: str
    """What settles every line that may or may not be a row."""


class Pen:
    """What one report keeps from row to row."""

    def __init__(self, rng):
        self.rng, self.count = rng, 0
        self.headings = HEADINGS[: rng.randint(1, 5)]
        self.named = rng.choice([0, 0.3, 0.5, 1])
        self.remarks = rng.choice([0, 0, 0.3])
        self.next_id = None

    def id(self):
        if name := self.next_id:
            self.next_id = None
            return name
        self.count += self.rng.randint(1, 3)
        return self.rng.choice(NAMES) if self.rng.random() < self.named else str(self.count)

    def remark(self, gap="  "):
        word = self.rng.choice(["Tank", "Reservoir", "Closed Pump"])
        return gap + word if self.rng.random() < self.remarks else ""

    def header(self, first, width):
        return first + "".join(name.rjust(width) for name in self.headings)


# Each gives a value's format, the cells before the values, what stands above the rows of a page,
# how a row is put together, and what follows the table.


def storm_sewer(pen):
    units = "  Link        Type    " + "       CMS" * len(pen.headings)
    rule = "  " + "-" * len(units)
    title = ["  " + "*" * 14, "  RESULTS Links", "  " + "*" * 14, "  "]
    top = [*title, rule, pen.header(" " * 22, 10), units, rule]
    kinds = ["CONDUIT", "WEIR"]

    def row(cells):
        return f"  {pen.id():<12}{pen.rng.choice(kinds):<8}" + "".join(cells)

    return "10.2f", 2, top, row, ["", "  Analysis begun on:  Mon Jan 5 10:15:00 2015"]


def water_network(pen):
    rule = "  " + "-" * 46
    units = "  Node           " + "       gpm" * len(pen.headings)
    top = ["  RESULTS at 1:00:00 hrs:", rule, pen.header(" " * 17, 10), units, rule]

    def row(cells):
        return f"  {pen.id():<15}" + "".join(cells) + pen.remark()

    return "10.2f", 1, top, row, ["", "  Page 3                    Example Network 1"]


def crash(pen):
    title = f" RESULTS  f o r  s t e p {pen.rng.randint(1, 999):7}   ( at time 1.0000000E-03 )"
    header = " nodal point" + "".join(f"  {name:<10}" for name in pen.headings)
    return "12.5E", 1, [title, "", header], lambda cells: f"{pen.id():>9} " + "".join(cells), []


def fortran(pen):
    """Even the id touches a negative value."""
    pen.named = 0
    top = ["RESULTS", pen.header("   ID", 8)]
    return "8.3f", 1, top, lambda cells: f"{pen.id():>5}" + "".join(cells), []


def no_header(pen):
    title = f" RESULTS (vx,vy,vz) for set NALL and time  0.{pen.rng.randint(1, 9)}000000E+01"
    return "14.6E", 1, [title, ""], lambda cells: f"{pen.id():>10}" + "".join(cells), []


def footnotes(pen):
    pen.named = 0
    header = pen.header("       NODE FOOT-", 15)
    top = [" RESULTS FOR SET ALL", "", header, "            NOTE", ""]
    wide = len(pen.headings)
    end = [
        "",
        " MAXIMUM         " + "     9.9000E+09" * wide,
        " AT NODE         " + f"{7:15}" * wide,
    ]
    return "15.7E", 1, top, lambda cells: f"{pen.id():>11}      " + "".join(cells), end


def circuit(pen):
    pen.named = 0
    top = ["   RESULTS  Mon Jan 5 10:15:00  2015", "-" * 60, pen.header("Index", 16), "-" * 60]
    end = ["", "Total analysis time (seconds) = 0.001"]
    return ".6e", 1, top, lambda cells: "\t".join([pen.id(), *cells, ""]), end


def polar(pen):
    top = [" RESULTS for: section 2412", " Mach =   0.000     Re =     1.000 e 6", ""]
    top += [pen.header("  case  ", 10), "  ------" + " ---------" * len(pen.headings)]
    return "10.4f", 1, top, lambda cells: f"  {pen.id():<6}" + "".join(cells), []


def parted(pen):
    mark = pen.rng.choice([",", ", ", ";", "\t", " | ", " ", "  "])
    top = ["# RESULTS", pen.rng.choice(["", "# "]) + mark.join(["id", *pen.headings])]
    style = pen.rng.choice([".3f", ".5e", ".4g"])
    return style, 1, top, lambda cells: mark.join([pen.id(), *cells]) + pen.remark(mark), []


LAYOUTS = [storm_sewer, water_network, crash, fortran, no_header, footnotes, circuit, polar, parted]


def report(rng, layout):
    pen = Pen(rng)
    style, lead, top, row, end = layout(pen)
    place = rng.randrange(len(pen.headings))
    keys = {"column": lead + place + 1}
    if layout is not no_header and rng.random() < 0.5:
        keys["column"] = pen.headings[place]
    if rng.random() < 0.5:
        keys["after"] = "RESULTS.*"
    pages = [rng.randint(1, 5) for _ in range(rng.randint(1, 3))]
    damaged = rng.randrange(sum(pages)) if rng.random() < 0.25 else None
    is_numbered = not pen.named and layout not in (storm_sewer, fortran)  # a type, or no room
    last_lines = rng.sample([*LAST_LINES], rng.choice([0, 1, 2])) if is_numbered else []
    odd_name = rng.choice(ODD_NAMES) if layout is water_network and not last_lines else None
    lines, values = [], []
    for page, rows in enumerate(pages, 1):
        lines += top
        for index in range(rows):
            cells = [
                format(rng.uniform(-900, 900) / 10 ** rng.randint(0, 2), style)
                for _ in pen.headings
            ]
            values.append(float(cells[place]))
            if len(values) - 1 == damaged:
                width = len(cells[place])
                word = rng.choice(["*" * width, "NaN", "diverged", "1.2.3"])
                cells[place] = word if "*" in word else f" {word}".rjust(width)
            if index == rows - 1 > 0:
                pen.next_id = odd_name
            lines.append(row(cells))
            if index < rows - 1 and rng.random() < 0.05:
                lines.append(rng.choice(["Writing the restart file for this step.", "dt = 0.25"]))
        for name in last_lines if page == len(pages) else ():
            pen.next_id = name
            lines.append(row([format(LAST_LINES[name](values), style)] * len(pen.headings)))
        lines += [*end, ""]
    skip = "|".join([*last_lines, "MAXIMUM", "AT NODE"])
    return Report("\n".join(lines) + "\n", keys, values, damaged is not None, skip)
