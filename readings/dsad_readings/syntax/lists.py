"""Lists whose items may hold brackets and quoted names."""


def split_outside(text: str, separator: str) -> list[str]:
    """At each separator that stands outside brackets and double quotes."""
    parts, depth, is_quoted = [""], 0, False
    for letter in text:
        is_quoted ^= letter == '"'
        depth += 0 if is_quoted else (letter in "([") - (letter in ")]")
        if letter == separator and not (depth or is_quoted):
            parts.append("")
        else:
            parts[-1] += letter
    if depth or is_quoted:
        raise ValueError(f"a bracket or a quote is not closed in {text!r:.80}")
    return [part.strip() for part in parts]


def unquoted(name: str) -> str:
    return name[1:-1] if len(name) > 1 and name[0] == name[-1] == '"' else name
