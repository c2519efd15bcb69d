"""Seeded policy problems that mix hard features on TB-like models, feasible by construction."""

from dataclasses import dataclass

import numpy as np

from benchmarks.policies.costs import add_costs
from benchmarks.policies.draft import Draft
from benchmarks.policies.features import FEATURES
from benchmarks.policies.models import build_model
from benchmarks.policies.questions import QUESTIONS


@dataclass(frozen=True)
class PolicyProblem:
    seed: int
    problem: dict  # for tbopt.Problem.from_dict
    features: tuple[str, ...]
    cost_form: str
    witness: dict[str, float]  # constant controls under which every constraint holds


def policy_problem(seed, questions=False):
    """With `questions`, the same problem with one or two of them added."""
    draft = Draft(np.random.default_rng(seed))
    labels = _choose_features(draft)
    features = [FEATURES[label] for label in labels]
    steps = [
        *(feature.ask for feature in features),
        build_model,
        *(feature.alter for feature in features),
        add_costs,
        *(feature.limit for feature in features),
    ]
    for step in filter(None, steps):
        step(draft)
    if questions:
        labels += _add_questions(draft)
    title = f"Policy problem {seed}: {', '.join(labels)}"
    problem = {"title": title} | draft.problem()
    return PolicyProblem(seed, problem, labels, draft.cost_form, draft.witness)


def _add_questions(draft):
    draft.yearly_cost = draft.simulate().cost / draft.duration
    chosen = draft.rng.permutation(list(QUESTIONS))[: draft.pick([1, 1, 2])]
    labels = tuple(label for label in QUESTIONS if label in chosen)
    for label in labels:
        QUESTIONS[label](draft)
    return labels


def _choose_features(draft):
    count, chosen = draft.pick([1, 2, 2, 3, 3]), []
    for label in draft.rng.permutation(list(FEATURES)):
        if not any(label in FEATURES[c].clashes or c in FEATURES[label].clashes for c in chosen):
            chosen.append(label)
    return tuple(label for label in FEATURES if label in chosen[:count])
