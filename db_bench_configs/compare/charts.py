"""Bar and line charts as self-contained SVG."""

import math
from dataclasses import dataclass
from html import escape

WIDTH = 820
# What talus_replay calls the bound that no cache can pass.
OPTIMUM = "Optimum"
INK, FAINT_INK, RULE = "#1f2328", "#59636e", "#d8dee4"
# Okabe and Ito's colours, which stay distinct under colour blindness.
TALUS_COLOURS = ["#0072b2", "#009e73", "#56b4e9"]
PEER_COLOURS = ["#9aa3ad", "#e69f00", "#cc79a7", "#d55e00", "#6b7480", "#8c6d31"]


@dataclass(frozen=True)
class Bar:
    name: str
    value: float
    lowest: float
    highest: float


# The points of each named line.
Lines = dict[str, list[tuple[float, float]]]


def colours(names: list[str]) -> dict[str, str]:
    """Blues and greens for Talus, greys and warm colours for the others."""
    unique = list(dict.fromkeys(names))
    ours = [name for name in unique if "talus" in name.lower()]
    theirs = [name for name in unique if name not in (*ours, OPTIMUM)]
    return {OPTIMUM: INK} | {
        name: palette[i % len(palette)]
        for group, palette in ((ours, TALUS_COLOURS), (theirs, PEER_COLOURS))
        for i, name in enumerate(group)
    }


def label(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    # A control character would make the whole file invalid XML.
    words = "".join(filter(str.isprintable, words))
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {style}>{escape(words)}</text>'


def faint(x: float, y: float, words: str, anchor: str = "start") -> str:
    return label(x, y, words, anchor, f'fill="{FAINT_INK}"')


def bold(x: float, y: float, words: str, size: int = 13) -> str:
    return label(x, y, words, "start", f'font-weight="600" font-size="{size}"')


def line(points: list[tuple[float, float]], colour: str, style: str = "") -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}" {style}/>'


def document(title: str, subtitle: str, height: float, shapes: list[str]) -> str:
    # The background keeps the chart legible on a dark page.
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{WIDTH}"'
            f' viewBox="0 0 {WIDTH} {height:.0f}" fill="{INK}"'
            ' font-family="system-ui, Helvetica, Arial, sans-serif" font-size="12">',
            f"<title>{escape(title)}</title>",
            '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
            bold(16, 28, title, 16),
            faint(16, 47, subtitle),
            *shapes,
            "</svg>\n",
        ]
    )


def shorten(words: str, limit: int) -> str:
    """Drops the middle, since URIs differ at their ends."""
    return words if len(words) <= limit else f"{words[:8]}…{words[9 - limit:]}"


def bar_chart(title: str, subtitle: str, groups: list[tuple[str, list[Bar]]]) -> str:
    """Groups of ratios, with a rule at 1 and a whisker over each bar's range."""
    bars = [bar for _, group in groups for bar in group]
    colour = colours([bar.name for bar in bars])
    left = 260 + 7 * max((len(shorten(bar.name, 28)) for bar in bars), default=0)
    scale = (WIDTH - 64 - left) / max([1.0, *(bar.highest for bar in bars)])
    shapes, y = [], 62.0
    for heading, group in groups:
        shapes += [line([(16, y), (WIDTH - 16, y)], RULE), bold(16, y + 20, shorten(heading, 32))]
        top, y = y, y + 8
        for bar in group:
            low, high = left + bar.lowest * scale, left + bar.highest * scale
            shapes += [
                label(left - 8, y + 11.5, shorten(bar.name, 28), "end"),
                f'<rect x="{left}" y="{y:.1f}" width="{bar.value * scale:.1f}" height="14"'
                f' rx="2" fill="{colour[bar.name]}"/>',
                label(WIDTH - 16, y + 11.5, f"{bar.value:.2f}×", "end"),
            ]
            if high - low > 2:
                shapes.append(line([(low, y + 7), (high, y + 7)], INK))
            y += 18
        y += 4
        shapes.append(line([(left + scale, top), (left + scale, y)], INK, 'stroke-dasharray="2 3"'))
    return document(title, subtitle, y + 8, shapes)


def abbreviate(number: float) -> str:
    """Large numbers only, and in powers of 1024 where that comes out round."""
    for power, prefix in ((4, "T"), (3, "G"), (2, "M")):
        if number >= 1024**power and number % (1 << 20) == 0:
            return f"{number / 1024**power:.4g}{prefix}i"
        if number >= 1000**power and number % (1 << 20):
            return f"{number / 1000**power:.3g}{prefix}"
    return f"{number:,.0f}"


def panel(
    name: str, lines: Lines, colour: dict[str, str], box: tuple[float, float, float, float]
) -> list[str]:
    """Percentages over a logarithmic axis, in the box left, top, width, height."""
    left, top, width, height = box
    xs = sorted({x for points in lines.values() for x, _ in points})
    highest = max(y for points in lines.values() for _, y in points)
    step = next((s for s in (1, 2, 5, 10) if highest <= 5 * s), 20)
    ceiling = step * max(1, math.ceil(highest / step))

    def place(x: float, y: float) -> tuple[float, float]:
        across = math.log(x / xs[0]) / math.log(xs[-1] / xs[0]) if len(xs) > 1 else 0.5
        return left + 12 + across * (width - 24), top + height * (1 - y / ceiling)

    shapes = [bold(left, top - 12, shorten(name, int(width / 8)))]
    for percent in range(0, ceiling + 1, step):
        level = place(xs[0], percent)[1]
        shapes.append(line([(left, level), (left + width, level)], RULE))
        shapes.append(faint(left - 6, level + 4, f"{percent}%", "end"))
    labelled = -math.inf
    for x in xs:
        if (across := place(x, 0)[0]) - labelled > 52:
            shapes.append(faint(across, top + height + 17, abbreviate(x), "middle"))
            labelled = across
    # Talus goes last, so that it is not hidden where lines coincide.
    for cache in sorted(lines, key=lambda cache: colour[cache] in TALUS_COLOURS):
        points = [place(x, y) for x, y in sorted(lines[cache])]
        style = 'stroke-dasharray="4 3"' if cache == OPTIMUM else 'stroke-width="2"'
        shapes.append(line(points, colour[cache], style))
        shapes += [dot(x, y, 3, colour[cache]) for x, y in points]
    return shapes


def dot(x: float, y: float, radius: int, colour: str) -> str:
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>'


def line_chart(title: str, subtitle: str, panels: dict[str, Lines]) -> str:
    """A grid of panels under one legend."""
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    colour = colours(names)
    shapes, x, y = [], 16.0, 72.0
    for name in names:
        room = 36 + 7 * len(name)
        if x + room > WIDTH:
            x, y = 16, y + 20
        shapes += [dot(x + 5, y - 4, 5, colour[name]), label(x + 15, y, name)]
        x += room
    columns = 1 if len(panels) == 1 else 2 if len(panels) <= 4 else 3
    width, height = (WIDTH - 16) / columns, 60 + 330 / math.sqrt(columns) ** 1.5
    for i, (name, lines) in enumerate(panels.items()):
        box = (56 + i % columns * width, y + 42 + i // columns * height, width - 58, height - 64)
        shapes += panel(name, lines, colour, box)
    return document(title, subtitle, y + 12 + math.ceil(len(panels) / columns) * height, shapes)
