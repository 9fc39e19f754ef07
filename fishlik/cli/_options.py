"""Extends click with titled groups of options, and with options made from a catalogue's descriptions of methods."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from fishlik.catalogue import Catalogue, Option

Decorator = Callable[[Any], Any]


class _Grouped(click.Option):
    """An option that knows the title under which the help lists it."""

    def __init__(self, *arguments: Any, group: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.group = group


class Command(click.Command):
    """A command whose help lists the `methods`, and then the options under the titles of their groups."""

    def __init__(self, *arguments: Any, methods: Catalogue | None = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.methods = methods

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        if self.methods:
            sections["Methods"] = [(name, method.summary) for name, method in self.methods.methods.items()]
        for parameter in self.get_params(ctx):
            if not isinstance(parameter, click.Option):
                continue
            record = parameter.get_help_record(ctx)
            if record:
                title = getattr(parameter, "group", "Help")
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def option(*names: str, parse: Callable[[Any], Any] | None = None, **settings: Any) -> Callable[[str], Decorator]:
    """An option for a `group`, as a function from the group's title to click's decorator.

    `parse` turns the option's text into a value, or raises ValueError.
    """

    def callback(context: click.Context, parameter: click.Parameter, text: Any) -> Any:
        if parse is None or text is None or text == ():
            return text
        try:
            return parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return lambda title: click.option(*names, cls=_Grouped, group=title, callback=callback, **settings)


def group(title: str, *options: Callable[[str], Decorator]) -> Decorator:
    """A decorator that adds these options to a command, under one title in its help."""
    return together(make(title) for make in options)


def together(decorators: Iterable[Decorator]) -> Decorator:
    """One decorator that acts as these would if they were written above a command, in this order."""
    listed = list(decorators)

    def decorate(command: Any) -> Any:
        for decorator in reversed(listed):
            command = decorator(command)
        return command

    return decorate


def flag_of(described: Option) -> str:
    """The flag of a method's option, such as `--pseudo-count`."""
    return described.flag or f"--{described.name.replace('_', '-')}"


def parameter_of(described: Option) -> str:
    """The name under which a command gets an option. It follows the flag, since two flags may set one argument."""
    first_flag = flag_of(described).split("/")[0]  # a switch may have two, as in "--joint/--hold-key"
    return first_flag[len("--") :].replace("-", "_")


def method_groups(catalogue: Catalogue) -> Decorator:
    """A decorator that adds the options of all the catalogue's methods, grouped by the methods that take them."""
    takers: dict[Option, list[str]] = {}
    for method in catalogue.methods.values():
        for described in method.options:
            takers.setdefault(described, []).append(method.name)
    titles = {described: f"For {', '.join(names)}" for described, names in takers.items()}
    return together(_offered(described)(title) for described, title in titles.items())


def _offered(described: Option) -> Callable[[str], Decorator]:
    """The `option` for a catalogue's description of one."""
    kind: dict[str, Any] = {"parse": described.parse, "multiple": described.repeats}
    if described.parse is bool:
        kind = {"is_flag": True, "default": None}
    elif isinstance(described.parse, tuple):
        kind = {"type": click.Choice(described.parse)}
    elif described.parse in (int, float):
        kind = {"type": described.parse}
    return option(flag_of(described), parameter_of(described), help=described.help, metavar=described.metavar, **kind)
