"""Reads YAML 1.2, in which 2.4e9 is a number and `no` is text."""

from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from cfemu_shared.scenario.extent import MERGE_KEY, Pairs, require_bounded

_MERGE_TAG = "tag:yaml.org,2002:merge"


def yaml_values(text: str, key: str = "") -> Any:
    """The values of a file, or with `key` the value of that one key.

    Raises `ValueError` if the text is not YAML, and `InputError` if its aliases stand for too much.
    """
    reader = YAML(typ="safe", pure=True)
    # YAML allows an anchor's name to be used again.
    reader.composer.warn_double_anchors = False
    documents = []
    try:
        for node in reader.compose_all(text):
            # Building the values copies merged tables, and the complaint of a repeated key spells out its value.
            if "*" in text:
                outline = _outline(node, {})
                require_bounded({key: outline} if key else outline)
            if (document := reader.constructor.construct_document(node)) is not None:
                documents.append(document)
            if len(documents) > 1:
                raise ValueError("it has several documents. Keep one")
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" (at line {mark.line + 1}, column {mark.column + 1})" if mark else ""
        raise ValueError(f"{getattr(error, 'problem', error)!s:.300}{place}") from None
    except (TypeError, LookupError, AssertionError, AttributeError) as error:
        # The parser lets these out for a table used as a key, a wrong tag and an unknown version.
        raise ValueError(f"a key, tag or directive cannot be read ({error})") from None
    except OverflowError:
        raise ValueError("an escape such as \\U names no character, or a number or a date is out of range") from None
    return documents[0] if documents else {}


def _outline(node: Node, known: dict[int, Any]) -> Any:
    """The document as lists, tables and texts, in which an alias is one more reference to its anchor."""
    if isinstance(node, ScalarNode):
        return node.value
    if id(node) in known:
        return known[id(node)]
    outline = known[id(node)] = Pairs() if isinstance(node, MappingNode) else list[Any]()
    if isinstance(node, SequenceNode):
        outline += [_outline(entry, known) for entry in node.value]
        return outline
    for key, value in node.value:
        if key.tag == _MERGE_TAG:
            tables = value.value if isinstance(value, SequenceNode) else [value]
            outline += [(MERGE_KEY, _outline(table, known)) for table in tables]
        else:
            outline.append((_outline(key, known), _outline(value, known)))
    return outline
