"""`list` and `show`: the problem files."""

import tbopt
from tbopt._cli.options import Json, ProblemName
from tbopt._cli.output import print_as_file, reporting
from tbopt._report.blocks import printable
from tbopt._report.files import json_text


def list_problems(as_json: Json = False) -> None:
    """List the bundled problems."""
    problems = {name: tbopt.load(name) for name in tbopt.bundled()}
    records = [
        {
            "name": name,
            "title": p.title,
            "states": p.states,
            "controls": p.controls,
            "scenarios": p.scenarios,
        }
        for name, p in problems.items()
    ]
    if as_json:
        print(json_text({"problems": records}))
        return
    width = max(map(len, problems))
    for name, problem in problems.items():
        scenarios = f"; scenarios {', '.join(problem.scenarios)}" if problem.scenarios else ""
        controls = ", ".join(problem._document["controls"])
        print(f"{name:<{width}}  {problem.title} (controls {controls}{scenarios})")


def show(problem: ProblemName, as_json: Json = False) -> None:
    """Print a problem's file, to start a model from."""
    with reporting(as_json):
        if as_json:
            print(json_text(tbopt.load(problem).to_dict()))
        else:
            print_as_file()
            print(printable(tbopt.show(problem)), end="")
