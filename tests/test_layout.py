"""A package is entered through its face, and no folder is a heap."""

import ast
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "wcmdp"


def trespasses(importer, imported):
    """Whether an import reaches past the face of a package that the importer is not in."""
    is_face = not imported.rpartition(".")[2].startswith("_")
    package = [] if is_face else imported.split(".")[:-1]
    return imported.startswith("wcmdp.") and importer.split(".")[: len(package)] != package


def test_the_guard_sees_a_back_door():
    assert trespasses("wcmdp.cli._fit", "wcmdp.model._model")
    assert trespasses("wcmdp.model._model", "wcmdp.model.labels._axis")
    assert not trespasses("wcmdp.model.labels._axis", "wcmdp.model._signal")


def test_packages_are_entered_through_their_faces():
    found = []
    for path in SOURCE.rglob("*.py"):
        name = ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and trespasses(name, node.module):
                found.append((name, node.module))
    assert found == []


def test_no_folder_is_a_heap():
    sizes = {
        face.parent.name: len(list(face.parent.glob("*.py"))) - 1
        for face in SOURCE.glob("*/**/__init__.py")
    }
    assert {name: size for name, size in sizes.items() if size > 14} == {}
