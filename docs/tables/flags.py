"""Write flags.md from the command's own parser."""

import argparse
from collections import defaultdict
from pathlib import Path

from uclf.cli.arguments import parser


def row(action: argparse.Action) -> str:
    choices = "{" + ",".join(map(str, action.choices)) + "}" if action.choices else ""
    value = "" if action.nargs == 0 else action.metavar or choices or action.dest.upper()
    usage = f"{', '.join(action.option_strings)} {value}".strip()
    meaning = (action.help % vars(action)).replace("|", "\\|")
    return f"| `{usage}` | {meaning} |"


def page() -> str:
    """One table for each set of commands that share arguments."""
    users, tables, notes = defaultdict(list), defaultdict(list), {}
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            users[row(action)].append(name)
        notes |= {g.title: g.description for g in command._action_groups if g.description}
    for line, names in users.items():
        tables[", ".join(names)].append(line)
    lines = ["# Flags", "", "Written by `python docs/tables/flags.py`."]
    lines += [line for title, note in notes.items() for line in ("", f"**{title}.** {note}")]
    for names, rows in tables.items():
        lines += ["", f"## {names}", "", "| argument | meaning |", "|---|---|", *rows]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
