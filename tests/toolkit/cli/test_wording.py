"""How a wrong value or an unknown key is worded."""

import math
import re

import pytest

import cfemu
from cfemu_shared.errors import InputError
from cfemu_shared.files.settings import parse_settings
from cfemu_shared.problems import known_fields
from cfemu_shared.scenario import Scenario, parse_scenario
from cfemu_shared.scenario.events import parse_change
from cfemu_shared.scenario.section import with_value

KEYS = [key for key, _ in known_fields(Scenario, in_lists=False)]


def refusal(call, *arguments):
    with pytest.raises(InputError) as refused:
        call(*arguments)
    return str(refused.value)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("network.aps=many", "network.aps: must be a whole number, not 'many'"),
        ("network.aps=2.5", "network.aps: must be a whole number, not 2.5"),
        ("seed=null", "seed: must be a whole number, not null"),
        ("control.loss=[1]", "control.loss: must be a number, not a list"),
        ("network.wrap_around=maybe", "network.wrap_around: must be true or false, not 'maybe'"),
        ("network.ap_positions=[[1]]", "network.ap_positions[0]: must have at least 2 entries, not 1"),
        ("radio.carrier_offset_hz=x", "radio.carrier_offset_hz: must be a number or a list, not 'x'"),
        ("radio.carrier_offset_hz=[x]", "radio.carrier_offset_hz[0]: must be a number, not 'x'"),
        ("network.taps={file=a.csv, ignore=true}", "option ignore[0]: must be a whole number or text, not true"),
        ("network.taps={file=a.csv, delimiter=ab}", "option delimiter: must have at most 1 character, not 'ab'"),
        ("radio.snr_db=0:5:30", "as in `cfemu sweep --vary radio.snr_db=0:5:30`"),
        ("presett=book", "presett: unknown key; the nearest known key is preset"),
        ("ap=3", "ap: unknown key; the nearest known key is network.aps"),
        ("xyzzy=3", "xyzzy: unknown key, and no known key is like it. `cfemu init` writes a file that lists them all"),
        ("sweep.drops=3", "It is a section of the file of `cfemu sweep FILE`"),
        ("seed\u200b=3", r"seed\u200b: unknown key; the nearest known key is seed"),
        ("events=[{round=1, stat=up}]", "events[0].stat: unknown key; the nearest known key is events[0].state"),
        ("events=[{round=1, control.loss=1}]", 'through `set`, as in {"set": {"control.loss": 0.2}}'),
    ],
)
def test_a_bad_setting_gets_one_plain_line(setting, message):
    (line,) = refusal(cfemu.Scenario.load, "paper", parse_settings([setting])).splitlines()
    assert line.endswith(message)


@pytest.mark.parametrize(
    "value", ["x", "9" * 5000, 1.5, math.inf, None, [], ["x"], [[1, 2, 3, 4, 5]], {1: 2}], ids=type
)
def test_no_key_answers_in_pydantics_words(value):
    refusals = []
    for key in KEYS:
        try:
            parse_scenario(with_value({}, key.split("."), value))
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 10
    assert [text for text in refusals if re.search("should|valid|[Uu]nable|Input|dictionary", text)] == []


def test_a_known_key_in_the_wrong_form_is_not_offered_itself():
    for key in (key for key in KEYS if "." in key):
        section, name = key.split(".", 1)
        assert refusal(parse_scenario, {key: 1}).endswith(f'write {{"{section}": {{"{name}": …}}}}')
        assert "through `set`" in refusal(parse_change, {key: 1})
