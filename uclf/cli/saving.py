"""Where the proof of a search is saved, so that it replaces nothing that is worth more."""

from dataclasses import dataclass
from pathlib import Path

from uclf.certifying import Result
from uclf.cli.terminal import tell
from uclf_checker.errors import InputError
from uclf_checker.files.values import read_object
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.reading.files import is_forced, kind_of, read_text, write_atomically
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.advice.inconclusive import Inconclusive

# How the note starts that a search leaves on a certificate when it is stopped.
STOPPED = "This is the best certificate that had been found when"


@dataclass(frozen=True)
class Proof:
    """The text of a result's file. It is `early` if its search was stopped."""

    verdict: str
    text: str
    early: bool


def proof_of(result: Result) -> Proof | None:
    kept = result.nearest if isinstance(result, Inconclusive) else result
    if kept is None:
        return None
    early = isinstance(kept, Certificate) and any(note.startswith(STOPPED) for note in kept.notes)
    return Proof(result.verdict, kept.to_json(), early)


def save(proof: Proof | None, problem: Problem, target: Path) -> Path | None:
    """Write the proof, if there is one. Only a success may take the name that was asked for."""
    if proof is None:
        return None
    if proof.verdict == "inconclusive":
        # A device, such as /dev/null, has no place beside it.
        is_device = target.exists() and not target.is_file()
        target = target if is_device else target.with_suffix(".nearest.json")
    elif proof.verdict == "refuted" and kind_of(target) == "certificate":
        target = target.with_suffix(".refutation.json")
    if proof.early and not is_forced() and _certifies(target, problem):
        tell(f"The search was stopped, so the earlier {target} is kept. --force would replace it.")
        target = target.with_suffix(".early.json")
    write_atomically(target, proof.text)
    return target


def _certifies(path: Path, problem: Problem) -> bool:
    """Whether the file is a certificate of this problem. Checking its proof would take too long."""
    if kind_of(path) != "certificate":
        return False
    try:
        earlier = problem_from_table(read_object(read_text(path))["problem"])
    except (InputError, KeyError):
        return True  # What cannot be read may still be wanted.
    return earlier.difference(problem) is None
