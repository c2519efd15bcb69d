"""Follow one branch of equilibria by steps along its tangent, each corrected back to the curve.

A step is kept if the correction is small beside it and the tangent turns little, so that it
neither jumps to another branch nor cuts across a pair of folds. Places are z = (y, p).
"""

from dataclasses import dataclass, replace

import numpy as np

from tbopt._common.arrays import Array
from tbopt._steady.equilibria.curve import Curve
from tbopt._steady.equilibria.newton import solved
from tbopt._steady.equilibria.search import same

_LONGEST = 0.12  # in the weights of the curve: 3% of the range, or 12% of a state
_SHORTEST = 1e-9  # a branch that allows no longer step has a corner there, or ends
_LENGTHENING, _SHORTENING = 2.0, 4.0
_CORRECTION = 0.15  # of the step
_TURN = 0.97  # the least cosine between two tangents: 14 degrees
_LEADING = 0.5  # p is held still, which needs only one model, while it has this much of the step
_APPROACH = 0.99  # of the way to 0 that a state goes in one step
_EMPTY = 1e-5  # a state that so short a step would empty has reached the boundary
_TOGETHER = 1.001  # a state may empty just as the range ends, as the vaccinated do at a rate of 0
_PAST_CORNER = 1e-7  # far enough to be on the other side of a kink, after the shortest step
_ESCAPED = 1e3  # times the largest known state: the branch is on its way to infinity
_MOST_STEPS = 2000


@dataclass(frozen=True)
class Node:
    place: Array
    tangent: Array  # as the curve orients it
    sense: int = 1  # whether the branch is taken that way or the other

    @property
    def direction(self) -> Array:
        return self.sense * self.tangent

    @property
    def reversed(self) -> "Node":
        return replace(self, sense=-self.sense)


def followed(curve: Curve, seed: Array) -> tuple[list[Node], list[Array]]:
    """The nodes of the branch through a place, and the places at which it was lost."""
    start = Node(seed, curve.tangent(seed))
    ahead, ending = _one_way(curve, start)
    behind, other = ([start], ending) if ending == "closed" else _one_way(curve, start.reversed)
    lost = [nodes[-1].place for nodes, end in ((ahead, ending), (behind, other)) if end == "lost"]
    return [*(node.reversed for node in behind[:0:-1]), *ahead], lost


def passes_through(curve: Curve, places: Array, place: Array) -> bool:
    """Whether the branch with these places, in order, has this one between two of them."""
    level, balance = place[-1], curve.balance_at(place[-1])
    first, second = places[:-1], places[1:]
    across = ((first[:, -1] - level) * (second[:, -1] - level) <= 0) & (first != second)[:, -1]
    first, second = first[across], second[across]
    guesses = first + (second - first) * ((level - first[:, -1]) / (second - first)[:, -1])[:, None]
    near = np.linalg.norm((guesses - place) / curve.weights(place), axis=1) < 2 * _LONGEST
    if not near.any():
        return False
    return bool(same(balance, place[:-1], solved(balance, guesses[near, :-1])).any())


def _one_way(curve: Curve, start: Node) -> tuple[list[Node], str]:
    """Nodes from the start, and whether they then "end", are "closed" or are "lost"."""
    nodes, length = [start], _LONGEST / 4
    for _ in range(_MOST_STEPS):
        last = nodes[-1]
        if _at_an_end(curve, last):
            return nodes, "end"
        node = _stepped(curve, last, length)
        if node is None and length > _SHORTEST:
            length /= _SHORTENING
            continue
        if node is None:
            node, length = _round_corner(curve, last), _PAST_CORNER
        if node is None:
            return nodes, "lost"
        if len(nodes) > 2 and passes_through(
            curve, np.array([last.place, node.place]), start.place
        ):
            return [*nodes, start], "closed"
        nodes.append(node)
        length = min(_LENGTHENING * length, _LONGEST)
    return nodes, "lost"


def _at_an_end(curve: Curve, node: Node) -> bool:
    to_edge, to_zero = _edge(curve, node)[1], _ways_to_zero(curve, node).min()
    emptied = to_zero < _EMPTY and to_edge > _TOGETHER * to_zero
    escaped = np.abs(node.place[:-1]).max() > _ESCAPED * curve.sizes.max()
    return bool(to_edge <= _SHORTEST or emptied or escaped)


def _edge(curve: Curve, node: Node) -> tuple[float, float]:
    """The end of the range that lies ahead, and the step that would reach it."""
    rate = node.direction[-1]
    edge = curve.high if rate > 0 else curve.low
    return edge, (edge - node.place[-1]) / rate if rate else np.inf


def _ways_to_zero(curve: Curve, node: Node) -> Array:
    """The step after which each state would be empty; infinite if it does not fall."""
    point, direction = node.place[:-1], node.direction[:-1]
    falling = ~curve.balance_at(node.place[-1]).signed & (direction < 0)
    return np.asarray(np.divide(point, -direction, out=np.full(len(point), np.inf), where=falling))


def _stepped(curve: Curve, node: Node, length: float) -> Node | None:
    place, direction, weights = node.place, node.direction, curve.weights(node.place)
    ways, still = _ways_to_zero(curve, node), _leading(direction / weights)
    edge, to_edge = _edge(curve, node)
    if to_edge <= min(length, _TOGETHER * ways.min()):
        length, still = to_edge, -1
        guess = np.append(np.where(ways <= length, 0.0, (place + length * direction)[:-1]), edge)
    else:
        length = min(length, _APPROACH * ways.min())
        if length > ways.min() / 2:  # held still, it cannot drop to the branch on the boundary
            still = int(ways.argmin())
        guess = place + length * direction
    found = curve.corrected(guess, still)
    if found is None or np.linalg.norm((found - guess) / weights) > _CORRECTION * length:
        return None
    # Where another branch crosses, the orientation flips and the way does not.
    tangent = curve.tangent(found)
    cosine = (direction / weights) @ (tangent / weights) / np.linalg.norm(tangent / weights)
    return Node(found, tangent, int(np.sign(cosine))) if abs(cosine) > _TURN else None


def _round_corner(curve: Curve, node: Node) -> Node | None:
    """Take the tangent from just beyond a kink. The orientation says which way it leads."""
    beyond, weights = node.place + _PAST_CORNER * node.direction, curve.weights(node.place)
    if not curve.low <= beyond[-1] <= curve.high:
        return None
    onward = node.sense * curve.tangent(beyond)
    guess = node.place + _PAST_CORNER * onward
    found = curve.corrected(guess, int(np.abs(onward / weights).argmax()))
    if found is None or np.linalg.norm((found - guess) / weights) > _PAST_CORNER:
        return None
    return Node(found, curve.tangent(found), node.sense)


def _leading(direction: Array) -> int:
    sizes = np.abs(direction)
    return -1 if sizes[-1] > _LEADING * sizes.max() else int(sizes.argmax())
