"""Flies the whole sweep on every core. Exit status 1 if any case breaks a rule."""

import argparse
import re
import sys
from collections import Counter

from tests.support.sweep.cases import ALL_STORIES, fly_in_copies, slots


def chosen_cases(options):
    seen = 0
    for story in (story for story in reversed(ALL_STORIES) if re.search(options.stories, story)):
        trial = None
        for slot in slots(story):
            faults = [f for f in slot.faults() if all(re.search(w, f"{slot}: {f}") for w in options.patterns)]
            faults, seen = faults[-seen % options.every :: options.every], seen + len(faults)
            for fault in faults:
                trial = slot.reach(trial)
                yield trial, slot, fault


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="fly only the cases whose names match all of these")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="fly only each Nth case")
    parser.add_argument(
        "--stories", default="", metavar="PATTERN", help="fly only the flights that match this"
    )
    options = parser.parse_args()
    flown, breached, lost = Counter(), 0, Counter()
    for slot, fault, breaches, lost_by in fly_in_copies(chosen_cases(options)):
        flown[slot.story] += 1
        breached += bool(breaches)
        lost.update([lost_by] if lost_by else [])
        for breach in breaches[:1]:
            print(f"{slot}: {fault}: {breach}", flush=True)
    for story, count in flown.items():
        print(f"{count:5} cases in the flight '{story}'")
    for cause, count in lost.items():
        print(f"{count:5} beyond help: {cause}")
    print(f"{flown.total()} cases, {breached} with a breach")
    return 1 if breached else 0


if __name__ == "__main__":
    sys.exit(main())
