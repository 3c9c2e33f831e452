"""Runs groups of benchmarks and prints each figure beside its target.

A group is a public module here with `run(data: Path | None) -> Iterable[Row]`.
"""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

import benchmarks
from benchmarks._measure import describe_machine, print_rows


def main() -> int:
    modules = pkgutil.iter_modules(benchmarks.__path__)
    groups = [module.name for module in modules if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=benchmarks.__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(groups)}; or all")
    parser.add_argument("--data", type=Path, metavar="DIR", help="labelled series, with index.csv")
    parser.add_argument("--against", type=Path, metavar="DIR", help="a checkout, for first_start")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(groups)):
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(groups)}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")

    print(describe_machine())
    missed = False
    for name in arguments.names or groups:
        print(f"Running {name}...", file=sys.stderr)
        options = {"against": arguments.against} if name == "first_start" else {}
        rows = list(importlib.import_module(f"benchmarks.{name}").run(arguments.data, **options))
        print_rows(name, rows)
        missed |= any(row.met is False for row in rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
