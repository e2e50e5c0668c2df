"""What each log is called in a report and in a figure."""

import re
from collections.abc import Sequence

from hil.telemetry.report.ulog_reader import LogReader

_DEFAULT_FOLDER = re.compile(r".*-\d{8}-\d{6}(-\d+)?")
_TRAITS = {"hil_controller": "{}", "hil_scenario": "{}", "hil_mode": "{}", "hil_seed": "seed {}"}


def names_for(records: Sequence[LogReader]) -> list[str]:
    """A short name for each, different from the others'.

    It is the folder's or the file's where the user chose that. Otherwise it says what sets the run apart.
    """
    ours = [record for record in records if record.is_ours]
    traits = [key for key in _TRAITS if len({record.info.get(key) for record in ours}) > 1]
    names = []
    for record in records:
        path = record.path.absolute()
        name = path.parent.name if path.name == "flight.ulg" else path.stem
        if len(records) > 1 and record.is_ours and _DEFAULT_FOLDER.fullmatch(name):
            keys = dict.fromkeys(["hil_controller", *traits])
            name = ", ".join(_TRAITS[key].format(record.info.get(key)) for key in keys)
        names.append(name)
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]
