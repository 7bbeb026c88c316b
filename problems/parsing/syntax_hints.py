"""Hints for syntax that people bring from papers and other tools: what to write here instead."""

import re
from collections.abc import Collection

_DOCS = 'The page "Your own problem" shows the nearest thing, under "What is not supported".'
_RANDOM_START = f"a random x0 is not supported. {_DOCS}"
_KEYS = {
    r"jump|poisson|intensity|levy|compensat": f"jumps are not supported. {_DOCS}",
    r"wall|reflect|bound|domain|clip|clamp": (
        f"a reflecting wall is not supported. {_DOCS} For one that absorbs, write stop."
    ),
    r"(x_?0|init|start).*(dist|law|rand|std|sd|var|sigma)": _RANDOM_START,
    r"(rand|dist).*(x_?0|init|start)": _RANDOM_START,
    r"barrier|absorb|kill|exit|until|event|threshold": (
        'a path ends with stop = "condition", under [sde].'
    ),
    r"(dt|h|steps?|n_?steps|step_?size|paths|n_?paths|samples)$": (
        "steps and samples belong to a run, not to the problem. ibc estimate chooses them."
    ),
    r"(t|tmax|t_?end|t_?final|maturity|expiry)$": "the final time is called horizon, under [sde].",
}
_RANDOM = re.compile(r"\b(rand\w*|normal|uniform|gauss\w*|lognormal|exponential|N|U)\s*\(|~")
_DIFFERENTIAL = re.compile(r"(?<![\w.])d(?:t|[WBZ](?:\d+|_\w+)?)\b")
_JUMP = re.compile(r"(?<![\w.])(d[NJ](?:_\w+)?\b|poisson(?=\s*\())")
_READINGS = {
    **dict.fromkeys(("max", "maximum", "amax", "sup"), "pathmax"),
    **dict.fromkeys(("min", "minimum", "amin", "inf"), "pathmin"),
    **dict.fromkeys(("avg", "average"), "mean"),
    **dict.fromkeys(("sum", "integrate", "int", "trapz"), "integral"),
}
_ENDS = ("T", "-1", "end", "final", "horizon", "N")


def of_a_key(key: str) -> str | None:
    """Say what to do about a key that problem files do not have, if it is a usual one."""
    return next((said for pattern, said in _KEYS.items() if re.match(pattern, key.lower())), None)


def of_a_start(text: str) -> str | None:
    """Say what to do about an entry of x0 that could not be read."""
    return _RANDOM_START if _RANDOM.search(text) else None


def of_a_setting(name: str, text: str) -> str | None:
    """Say what to do about a parameter's value that is numbers with commas between them."""
    if not re.fullmatch(r"\[?\s*[-+.\de]+(\s*,\s*[-+.\de]+)+\s*\]?", text.strip()):
        return None
    first = text.strip("[ ").split(",")[0]
    return (
        f"{name} = {text} holds a decimal comma, or a list. Write a decimal point; or take one "
        f"value a run, as in --set {name}={first}."
    )


def _bracketed(text: str, start: int, step: int) -> str | None:
    """What stands between the bracket at `start` and its partner, if it holds no comma itself."""
    depth = 0
    for place in range(start, len(text) if step > 0 else -1, step):
        depth += step * ((text[place] == "(") - (text[place] == ")"))
        if depth == 0:
            return text[min(start, place) + 1 : max(start, place)].strip()
        if depth == 1 and text[place] == ",":
            break
    return None


def _of_a_time(text: str, state: str, known: Collection[str], in_f: bool) -> str | None:
    simple = r"\s*(-?[\w.]+(?:/[\w.]+)?)\s*"
    forms = rf"\({simple}\)|\[{simple}\]|_\{{{simple}\}}|_(T|t|0|end|final)\b|(T)\b"
    for found in re.finditer(rf"(?<![\w.]){re.escape(state)}(?:{forms})", text):
        time = next(group for group in found.groups() if group)
        is_product = found[1] and not in_f and time not in ("t", "0", *_ENDS)
        if found[0] in known or is_product:
            continue
        if time == "0":
            return (
                f"for {found[0]}, give the start a name under [parameters], and use it in x0 too."
            )
        if not in_f:
            return f"write just {state} for {found[0]}: here it is always the state at the time t."
        if time == "t":
            return f"for {found[0]} write {state}, inside final(…), mean(…) or another reading."
        if time in _ENDS:
            other = f", or at({state}, T) if T is not the horizon" if time == "T" in known else ""
            return f"for {found[0]} write final({state}){other}."
        return f"for {found[0]} write at({state}, time), with a time and not an index."
    return None


def of_an_expression(
    text: str, states: Collection[str], known: Collection[str], in_f: bool
) -> str | None:
    """Say what to write, if an expression that could not be read has a well-known form."""
    if (jump := _JUMP.search(text)) and jump[0] not in known:
        return f"jumps ({jump[0]}) are not supported. {_DOCS}"
    if any(found[0] not in known for found in _DIFFERENTIAL.finditer(text)):
        over_time = " For an integral over time, write integral(e)." * in_f
        return f"leave out dt and dW: drift and diffusion are the factors before them.{over_time}"
    if part := re.search(r"\)\s*(\^\s*\{?\s*\+\s*\}?|⁺)(?!\s*[\d(])", text):
        return f"for the positive part write max({_bracketed(text, part.start(), -1) or 'x'}, 0)."
    if found := re.search(r"\b(\w+)\s*\(.*\bfor\s+(\w+)\s+in\b", text):
        over = {"max": "maxof", "min": "minof", "prod": "prod"}.get(found[1], "sum")
        return f"for a loop write {over}(term, {found[2]}, low, high), which includes both ends."
    if typed := re.search("=>|=<", text):
        return f"for {typed[0]} write {typed[0][::-1]}."
    if re.search(r"\b(integral|mean)\s*\([^(),]*(\([^()]*\)[^(),]*)*,", text):
        return "integral(e) and mean(e) take one argument. For a part, write e*(a <= t <= b)."
    for state in states:
        if re.search(rf"(?<![\w.]){re.escape(state)}\s*[(\[]\s*t\s*-", text):
            return (
                f"delays are not supported: only f can read the past, with at({state}, time). If a "
                f"product is meant, write {state}*(…)."
            )
        if said := _of_a_time(text, state, known, in_f):
            return said
    for found in re.finditer(r"\b([a-z]+)\s*\(", text) if in_f else ():
        inner = _bracketed(text, found.end() - 1, 1) if found[1] in _READINGS else None
        if inner and not {*re.findall(r"\w+", inner)}.isdisjoint(states) and "final" not in inner:
            return f"for {found[1]}({inner}) along the path write {_READINGS[found[1]]}({inner})."
    return None
