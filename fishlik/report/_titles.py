"""How a report names its stock."""

from collections.abc import Mapping

from fishlik.errors import argument


def page_title(quantity: str, title: str | None, subject: Mapping[str, str]) -> str:
    """Such as "Survey index at age: cod, NS-IBTS, quarter 1".

    Args:
        quantity: What was estimated.
        title: The user's name for the stock, if any.
        subject: What the tables say that they are of.
    """
    parts = [value if name in ("species", "survey", "stock") else f"{name} {value}" for name, value in subject.items()]
    stock = title or ", ".join(parts)
    return f"{quantity}: {stock}" if stock else quantity


def stock_text(title: str | None, subject: Mapping[str, str]) -> str:
    """All that is known of the stock, in sentences."""
    sentences = [title] if title else []
    sentences += [f"{name[:1].upper()}{name[1:]}: {value}" for name, value in subject.items()]
    return (
        ". ".join(sentences) + "."
        if sentences
        else f"The inputs do not name it. Give it a name with {argument('title')}."
    )
