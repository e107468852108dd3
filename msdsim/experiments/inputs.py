"""Describe the noisy magic states that enter a protocol, from whichever form the user gives them in."""

from dataclasses import dataclass, field

from msdsim.base.balls import as_typed, to_float
from msdsim.base.errors import InputError, option
from msdsim.protocol.cliffords import twirled
from msdsim.protocol.states import State


@dataclass(frozen=True)
class Inputs:
    """The inputs are copies of `state`, depolarized by each of `eps_values` in turn.

    `errors` is each input's ε against the target.
    """

    state: State
    eps_values: list[float]
    errors: list[float]
    as_infidelity: bool = False


@dataclass(frozen=True)
class InputStates:
    """This holds the inputs as a user gives them, before the target is known. With nothing given, this is false.

    Attributes:
        errors: The values of ε by which the inputs are depolarized, or with `as_infidelity` their infidelities.
        state: Any other input, which is first twirled if `twirl` is set.
        states_each: A state for each input.
        eps_each: An ε for each input.
    """

    errors: list[float] = field(default_factory=list)
    as_infidelity: bool = False
    state: State | None = None
    twirl: bool = False
    states_each: list[State] | None = None
    eps_each: list[float] | None = None

    def __bool__(self) -> bool:
        return bool(self.errors) or self.state is not None or self.are_distinct

    @property
    def are_distinct(self) -> bool:
        return self.states_each is not None or self.eps_each is not None

    def for_target(self, target: State) -> Inputs:
        """Return the inputs of a protocol with this target."""
        d = target.dimension
        if self.state is not None:
            if self.state.dimension != d:
                raise InputError(
                    f"The input ({self.state.name}) has dimension {self.state.dimension}, and the protocol has "
                    f"dimension {d}. Give a {d} by {d} matrix with {option('density')}, or an error with "
                    f"{option('eps')}." + f" {option('bloch')} is only for qubits." * (d > 2)
                )
            state = twirled(self.state, target) if self.twirl else self.state
            return Inputs(state, [0.0], [to_float(target.compute_error(state.expectations).real)])
        values = self.errors or ([0.0] if self.are_distinct else [])
        if self.as_infidelity:
            if (worst := max(values)) > (d - 1) / d:
                raise InputError(
                    f"{option('infidelity')} is {worst}, which is not between 0 and {(d - 1) / d:.6g}. Give a value "
                    "such as 0.1."
                )
            values = [min(1.0, float(as_typed(value) * d / (d - 1))) for value in values]
        return Inputs(target, values, values, self.as_infidelity)

    def for_each(self, qudits: list[int], target: State) -> dict[int, State]:
        """Return each input's own state, for inputs that are distinct."""
        states = [target] * len(qudits) if self.states_each is None else self.states_each
        weights = self.eps_each or [0.0] * len(qudits)
        for name, count in ("state_each", len(states)), ("eps_each", len(weights)):
            if count != len(qudits):
                raise InputError(
                    f"{option(name)} has {count} values, and there are {len(qudits)} inputs. Give one for each."
                )
        own = zip(qudits, states, weights, strict=True)
        return {qudit: require_dimension(state, target.dimension).depolarized(eps) for qudit, state, eps in own}


def require_dimension(state: State, dimension: int) -> State:
    if state.dimension != dimension:
        raise InputError(
            f"The state ({state.name}) has dimension {state.dimension}, and the protocol has dimension "
            f"{dimension}. Give a state of dimension {dimension}."
        )
    return state
