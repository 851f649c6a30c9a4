"""Writes docs/api.md from the signatures and docstrings of the public names.

python docs/scripts/api.py
"""

import ast
import inspect
import re
import textwrap
from pathlib import Path

import cfemu
from cfemu.step import Step
from cfemu_cpu.node.problem import Candidates

PAGE = Path(__file__).parents[1] / "api.md"
INTRODUCTION = """\
# API reference

<!-- Made by `python docs/scripts/api.py`. Edit the docstrings. -->

These are the public names of the package `cfemu`, which stay in later releases. `Step` and `Candidates` are only
ever handed to you.
The [Python tutorial](python.md) shows them at work. The [Gymnasium environments](gymnasium.md) and the
[test bench](test-bench.md) have their own pages.

A `Source` is a `Scenario`, the name of a preset, a path or a dict. `Json` is a dict. `Ints`, `Floats` and
`Complexes` are NumPy arrays, and a `Rule` is a function from a `Problem` to a `Schedule`.
A `Mode` is `"processes"` or `"inprocess"`, and a `Place` is `"cpu"` or `"ap"`."""
ORDER = [
    *(cfemu.Scenario, cfemu.run, cfemu.sweep, cfemu.Emulator, Step),
    *(cfemu.Problem, Candidates, cfemu.Schedule, cfemu.Scheme, cfemu.Combiner, cfemu.CfemuError, cfemu.InputError),
]
NOT_FOR_USERS = {
    "Scenario.given_functions",
    "Step.__init__",
    "Candidates.rx_power_mw",
    "InputError.__init__",
    "InputError.of_key",
}
LINE_WIDTH = 88


def source_tree(thing):
    """The source keeps the names of type aliases, which `inspect.signature` would spell out."""
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def code(text):
    """With the quotes that ruff would put there."""
    return f"```python\n{text}\n```".replace("'", '"')


def signature(name, function):
    arguments = re.sub(r"^(self|cls)(, /)?(, )?", "", ast.unparse(function.args)).replace("=", " = ")
    returns = "" if function.name == "__init__" else f" -> {ast.unparse(function.returns)}"
    if len(line := f"{name}({arguments}){returns}") <= LINE_WIDTH:
        return line
    commas_between_arguments = r", (?=\*|\w+:)"
    return (
        f"{name}(\n"
        + "".join(f"    {each},\n" for each in re.split(commas_between_arguments, arguments))
        + f"){returns}"
    )


def paragraphs(node):
    texts = (ast.get_docstring(node) or "").split("\n\n")
    return [f"```pycon\n{text}\n```" if text.startswith(">>>") else text for text in texts if text]


def is_property(function):
    return any(ast.unparse(decorator).endswith("property") for decorator in function.decorator_list)


def class_parts(tree):
    nodes = [node for node in tree.body if f"{tree.name}.{getattr(node, 'name', '')}" not in NOT_FOR_USERS]
    methods = {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}
    fields = [ast.unparse(node) for node in nodes if isinstance(node, ast.AnnAssign) and node.target.id[0] != "_"]
    if "__init__" in methods:
        yield code(signature(tree.name, methods["__init__"]))
    elif fields:
        yield code("\n".join(fields))
    yield from paragraphs(tree)
    for name, method in methods.items():
        if not name.startswith("_"):
            yield f"### `{tree.name}.{name}`"
            yield code(f"{name}: {ast.unparse(method.returns)}" if is_property(method) else signature(name, method))
            yield from paragraphs(method)


def page_text():
    parts = [INTRODUCTION]
    for tree in map(source_tree, ORDER):
        parts.append(f"## `{tree.name}`")
        is_class = isinstance(tree, ast.ClassDef)
        parts += class_parts(tree) if is_class else [code(signature(tree.name, tree)), *paragraphs(tree)]
    parts += ["## `blocks`", cfemu.blocks.__doc__ + " [Your own blocks](blocks.md) gives the shapes of the arguments."]
    for tree in (source_tree(getattr(cfemu.blocks, name)) for name in cfemu.blocks.__all__):
        parts += [f"### `blocks.{tree.name}`", code(signature(tree.name, tree)), *paragraphs(tree)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8", newline="\n")
