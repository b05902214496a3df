"""What the source imports, read with `ast`."""

import ast
from functools import cache

from support.public_data import ROOT


def names_imported(source, depth, own=True):
    """The libraries, and with `own` the package's top-level folders, for a file `depth` parts below the root."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.level == 0 or (own and node.level == depth)):
            yield from [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]


@cache
def imported_by(layer, own=True):
    files = [*(ROOT / layer).rglob("*.py"), *ROOT.glob(f"{layer}.py")]
    return {
        name for path in files for name in names_imported(path.read_bytes(), len(path.relative_to(ROOT).parts), own)
    }


def modules_imported(folder, files):
    """For each file, the others that it imports anywhere: in a function and under `TYPE_CHECKING` too."""

    def file_of(path):
        return next((each for each in (path / "__init__.py", path.with_suffix(".py")) if each in files), None)

    def imports(file):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                # A name is a module of that package, or else something that the module defines.
                yield from (file_of(module / alias.name) or file_of(module) for alias in node.names)

    return {
        file.relative_to(folder).as_posix(): {each.relative_to(folder).as_posix() for each in imports(file)}
        for file in files
    }
