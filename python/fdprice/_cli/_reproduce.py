"""The `reproduce` command."""

from fdprice import reproduce
from fdprice._cli._commands import Commands


def add_reproduce(commands: Commands) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="compute the tables of Hull and White, and of Tavella and Randall",
        description="Compute published tables from scratch, and print ours beside the printed and "
        "the converged values. The exit status is 1 if one agrees less closely than it should.",
        epilog=f"The tables are {', '.join(reproduce.NAMES)}.",
    )
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a table, its number alone, or a source such as hull-white (default: all)",
    )
    parser.set_defaults(run=lambda parsed: 0 if reproduce.report(parsed.names) else 1)
