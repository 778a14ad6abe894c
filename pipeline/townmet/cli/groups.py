"""Help in which a command's many flags stand under headings."""

from typing import Any

from typer.core import TyperCommand


class GroupedHelp(TyperCommand):
    """Sorts options by their `rich_help_panel`, in plain text."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Other"
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).append(record)
        for heading in sorted(
            groups, key=lambda heading: (heading != "Arguments", heading == "Other")
        ):
            with formatter.section(heading):
                formatter.write_dl(groups[heading])
