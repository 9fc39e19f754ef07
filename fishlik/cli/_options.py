"""Options in groups, and a help page that shows them so."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from fishlik.catalogue import Catalogue, Option

Decorator = Callable[[Any], Any]


class _Grouped(click.Option):
    def __init__(self, *arguments: Any, group: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.group = group


class Command(click.Command):
    """Its help lists the `methods`, and then the options under the titles of their groups."""

    def __init__(self, *arguments: Any, methods: Catalogue | None = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.methods = methods

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        if self.methods:
            sections["Methods"] = [(name, method.summary) for name, method in self.methods.methods.items()]
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "group", "Help"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def option(*names: str, parse: Callable[[Any], Any] | None = None, **settings: Any) -> Callable[[str], Decorator]:
    """An option for a `group`. `parse` turns its text into a value, or raises ValueError."""

    def callback(context: click.Context, parameter: click.Parameter, text: Any) -> Any:
        try:
            return text if text is None or text == () or parse is None else parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return lambda title: click.option(*names, cls=_Grouped, group=title, callback=callback, **settings)


def group(title: str, *options: Callable[[str], Decorator]) -> Decorator:
    return together(make(title) for make in options)


def together(decorators: Iterable[Decorator]) -> Decorator:
    listed = list(decorators)

    def decorate(command: Any) -> Any:
        for decorator in reversed(listed):
            command = decorator(command)
        return command

    return decorate


def flag_of(described: Option) -> str:
    return described.flag or f"--{described.name.replace('_', '-')}"


def parameter_of(described: Option) -> str:
    """The name under which a command gets it. Two options may feed one argument, so it goes by the flag."""
    return flag_of(described).split("/")[0][2:].replace("-", "_")


def method_groups(catalogue: Catalogue) -> Decorator:
    """Every method's own options, grouped by the methods that take them."""
    takers: dict[Option, list[str]] = {}
    for method in catalogue.methods.values():
        for described in method.options:
            takers.setdefault(described, []).append(method.name)
    titles = {described: f"For {', '.join(names)}" for described, names in takers.items()}
    return together(_offered(described)(title) for described, title in titles.items())


def _offered(described: Option) -> Callable[[str], Decorator]:
    kind: dict[str, Any] = {"parse": described.parse, "multiple": described.repeats}
    if described.parse is bool:
        kind = {"is_flag": True, "default": None}
    elif isinstance(described.parse, tuple):
        kind = {"type": click.Choice(described.parse)}
    elif described.parse in (int, float):
        kind = {"type": described.parse}
    return option(flag_of(described), parameter_of(described), help=described.help, metavar=described.metavar, **kind)
