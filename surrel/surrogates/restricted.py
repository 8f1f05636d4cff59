"""Learn a response from only those inputs that it can depend on.

On the limit state, a load effect equals the strength that the formula sets against it. A surrogate
that is shown that strength learns this equality, which predicts the next run and nothing else.
"""

from dataclasses import dataclass

from surrel._util.arrays import Floats, Ints
from surrel.surrogates.protocol import Fitted, Learner, Observations, Symbolic


@dataclass(frozen=True, eq=False)
class _Formula:
    symbolic: Symbolic
    columns: Ints

    @property
    def front(self) -> Floats:
        return self.symbolic.front

    def predict(self, x: Floats) -> Floats:
        return self.symbolic.predict(x[:, self.columns])

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        return self.symbolic.text(offset, x[:, self.columns], tolerance)

    def rivals(self) -> list[tuple[float, str]]:
        return self.symbolic.rivals()


@dataclass(frozen=True, eq=False)
class OnColumns:
    fitted: Fitted
    columns: Ints

    @property
    def member_weights(self) -> Floats:
        return self.fitted.member_weights

    @property
    def symbolic(self) -> Symbolic | None:
        own = self.fitted.symbolic
        return _Formula(own, self.columns) if own else None

    def mean_prediction(self, x: Floats) -> Floats:
        return self.fitted.mean_prediction(x[:, self.columns])

    def fields(self, x: Floats) -> Floats:
        return self.fitted.fields(x[:, self.columns])


@dataclass(frozen=True, eq=False)
class Restricted:
    learner: Learner
    columns: Ints

    def fit(self, observations: Observations) -> OnColumns:
        return OnColumns(self.learner.fit(observations.of_columns(self.columns)), self.columns)


def unrestricted(fitted: Fitted) -> tuple[Fitted, Ints | slice]:
    """The surrogate itself, and the columns of x that it takes."""
    if isinstance(fitted, OnColumns):
        return fitted.fitted, fitted.columns
    return fitted, slice(None)
