"""This module defines the polynomials that `analyze --formula` gives, and how they are printed."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from msdsim.base.errors import import_extra, require_choice
from msdsim.results.result import Block


@dataclass(frozen=True)
class ErrorFormula:
    """A formula gives the output error and the success probability as functions of the input error ε.

    Each list holds the coefficients of ε⁰, ε¹ and so on, as text that `fractions.Fraction` reads.

    Attributes:
        numerator: The numerator of the output error ε′.
        denominator: The denominator of ε′.
        success: The success probability.
        exact: Whether the coefficients are exact. Otherwise they are rounded.
    """

    numerator: list[str]
    denominator: list[str]
    success: list[str]
    exact: bool

    def to_sympy(self, figure: str = "eps_out") -> Any:
        """Return one of the formulas for SymPy. This needs the extra `tables`.

        Args:
            figure: Either "eps_out" or "p_success".

        Returns:
            An expression in `sympy.Symbol("epsilon")`.

        Examples:
            >>> import msdsim
            >>> msdsim.analyze("qr:5", formula=True).formula.to_sympy("p_success").subs("epsilon", 0)
            1/6
        """
        sympy = import_extra("sympy", "tables", "to_sympy()")
        require_choice("figure", figure, ["eps_out", "p_success"])

        def polynomial(coefficients: list[str]) -> Any:
            number = sympy.Rational if self.exact else sympy.Float
            return sympy.Add(*(number(c) * sympy.Symbol("epsilon") ** power for power, c in enumerate(coefficients)))

        if figure == "p_success":
            return polynomial(self.success)
        return polynomial(self.numerator) / polynomial(self.denominator)

    def to_latex(self, figure: str = "eps_out") -> str:
        """Return one of the formulas in LaTeX. This needs the extra `tables`.

        Args:
            figure: Either "eps_out" or "p_success".

        Returns:
            The formula, in rising powers of ε.

        Examples:
            >>> import msdsim
            >>> print(msdsim.analyze("qr:5", formula=True).formula.to_latex("p_success")[:11])
            \\frac{1}{6}
        """
        return import_extra("sympy", "tables", "to_latex()").latex(self.to_sympy(figure), order="rev-lex")

    def _repr_latex_(self) -> str:
        return f"$$\\epsilon' = {self.to_latex()}$$"

    def _blocks(self) -> list[Block]:
        return [
            f"eps_out = ({_written(self.numerator)}) / ({_written(self.denominator)})",
            f"p_success = {_written(self.success)}",
            "These formulas are exact." if self.exact else "These formulas have rounded coefficients.",
        ]


def _written(coefficients: list[str]) -> str:
    powers = ["", " eps", *(f" eps^{power}" for power in range(2, len(coefficients)))]
    terms = (
        coefficient + power for coefficient, power in zip(coefficients, powers, strict=False) if Fraction(coefficient)
    )
    return " + ".join(terms).replace("+ -", "- ") or "0"
