"""Few cases in which every two values of different options meet."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np


@dataclass(frozen=True)
class Rule:
    """Values that do not go together. It applies where each named option has one of its values."""

    reason: str
    values: dict[str, list]

    def forbids(self, case):
        return all(name in case and case[name] in each for name, each in self.values.items())


def never(reason, **values):
    return Rule(reason, values)


def pairs_in(case):
    return {frozenset(pair) for pair in combinations(case.items(), 2)}


def valid_pairs(options, rules):
    """In a fixed order, so that the cases are the same in every process."""
    return [
        pair
        for one, other in combinations(options, 2)
        for values in product(options[one], options[other])
        for pair in [dict(zip((one, other), values, strict=True))]
        if not any(rule.forbids(pair) for rule in rules)
    ]


def cover(options, rules, seed=0, tries=8):
    """Greedily: complete a missing pair in several ways, and keep the one that adds the most."""
    random, cases = np.random.default_rng(seed), []
    missing = {frozenset(pair.items()): pair for pair in valid_pairs(options, rules)}

    def completed(case, names):
        if not names:
            return case
        name, values = names[0], list(options[names[0]])
        # Where no value adds more, the first stays: it is the plain one, and the quickest to run.
        values[1:] = [values[1 + i] for i in random.permutation(len(values) - 1)]
        values.sort(key=lambda v: -sum(frozenset([(name, v), o]) in missing for o in case.items()))
        longer = (case | {name: value} for value in values)
        valid = (each for each in longer if not any(rule.forbids(each) for rule in rules))
        return next(filter(None, (completed(each, names[1:]) for each in valid)), None)

    while missing:
        pair = next(iter(missing.values()))
        rest = [name for name in options if name not in pair]
        found = [completed(pair, random.permutation(rest).tolist()) for _ in range(tries)]
        assert all(found), f"The rules leave no case for {pair}. Add one that says why."
        best = max(found, key=lambda case: len(pairs_in(case) & missing.keys()))
        cases.append({name: best[name] for name in options})
        for each in pairs_in(best):
            missing.pop(each, None)
    return cases
