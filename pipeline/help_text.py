"""A command whose help names its arguments as the manual does, and not by their Python types."""

from typing import Any

from typer.core import TyperCommand


def _name(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper())


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.get_params(ctx) if each.param_type_name == "argument"]
        return ["[OPTIONS]", *(_name(each) if each.required else f"[{_name(each).strip('[]')}]" for each in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for kind, title in (("argument", "Arguments"), ("option", "Options")):
            own = [each for each in self.get_params(ctx) if each.param_type_name == kind]
            records = [(each, record) for each in own if (record := each.get_help_record(ctx))]
            if records:
                with formatter.section(title):
                    formatter.write_dl([(_name(each), row[1]) if kind == "argument" else row for each, row in records])
