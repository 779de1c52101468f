"""Differentiation of a sequence of SymPy assignments, and its translation into Python.

SymPy differentiates one assignment at a time, and the chain rule joins them. Differentiating the whole
energy as one expression would repeat the kinematics in every term of the tangent.
"""

from collections import defaultdict
from collections.abc import Iterable

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from dolfinx_klshell._errors import InputError


class Program:
    """Assignments `symbol = expression`. Symbols that are never assigned are the inputs."""

    def __init__(self) -> None:
        self.assignments: dict[sp.Symbol, sp.Expr] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self._partials: dict[sp.Symbol, dict[sp.Symbol, sp.Expr]] = {}
        self._derivatives: dict[tuple[sp.Expr, sp.Symbol], sp.Expr] = {}

    def let(self, expression: sp.Expr) -> sp.Expr:
        """A symbol that stands for `expression`; numbers and symbols stand for themselves."""
        expression = sp.sympify(expression)
        if expression.is_Atom:
            return expression
        if expression not in self._symbols:
            symbol = sp.Symbol(f"t{len(self.assignments)}", real=True)
            self._symbols[expression], self.assignments[symbol] = symbol, expression
        return self._symbols[expression]

    def gradient(self, y: sp.Expr, inputs: Iterable[sp.Symbol]) -> list[sp.Expr]:
        """dy/dx for each of the inputs x, in one backward sweep."""
        adjoint: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero, {y: sp.S.One})
        for t in reversed(self.needed([y])):
            dy_dt = self.let(adjoint[t])
            for s, dt_ds in self._partial_derivatives(t).items():
                adjoint[s] += dy_dt * dt_ds
        return [self.let(adjoint[x]) for x in inputs]

    def derivative(self, y: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """dy/dx for one input x, in a forward sweep that all y share."""
        if y not in self.assignments:
            return sp.Integer(int(y == x))
        if (y, x) not in self._derivatives:
            terms = (dy_ds * self.derivative(s, x) for s, dy_ds in self._partial_derivatives(y).items())
            self._derivatives[y, x] = self.let(sp.Add(*terms))
        return self._derivatives[y, x]

    def needed(self, results: Iterable[sp.Expr]) -> list[sp.Symbol]:
        """The assigned symbols on which the results depend, in an order in which they can be computed."""
        order: dict[sp.Symbol, None] = {}

        def visit(symbol: sp.Expr) -> None:
            if symbol in self.assignments and symbol not in order:
                for operand in _operands(self.assignments[symbol]):
                    visit(operand)
                order[symbol] = None

        for result in results:
            visit(result)
        return list(order)

    def finish(self, results: Iterable[sp.Expr]) -> None:
        """Keep only what the results need, and compute common subexpressions once."""
        symbols = self.needed(results)
        common, reduced = sp.cse([self.assignments[s] for s in symbols], sp.numbered_symbols("c", real=True))
        self.assignments = dict([*common, *zip(symbols, reduced, strict=True)])

    def statements(self, symbols: Iterable[sp.Symbol]) -> list[str]:
        """The assignments of these symbols as lines of Python."""
        return [f"{symbol} = {python(self.assignments[symbol])}" for symbol in symbols]

    def _partial_derivatives(self, symbol: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
        if symbol not in self._partials:
            expression = self.assignments[symbol]
            self._partials[symbol] = {s: self.let(expression.diff(s)) for s in _operands(expression)}
        return self._partials[symbol]


def _operands(expression: sp.Expr) -> list[sp.Symbol]:
    return sorted(expression.free_symbols, key=lambda symbol: symbol.name)  # sorted, to be reproducible


class _Printer(PythonCodePrinter):
    """Floating-point code that numba compiles well and that never raises."""

    def _print_Float(self, number: sp.Number) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Zero = _print_Float

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base, exponent = self._print(power.base), power.exp
        if not (exponent.is_Number and float(2 * exponent).is_integer()):
            return f"({base})**({self._print(exponent)})"
        if not float(exponent).is_integer():
            base, exponent = f"math.sqrt({base})", 2 * exponent
        positive = f"({base})**{abs(int(exponent))}".removesuffix("**1")
        return positive if exponent > 0 else f"(1.0/{positive})"  # in numba, 0.0**-1 raises


def python(expression: sp.Expr) -> str:
    """`expression` as Python that uses only the module `math`."""
    try:
        return _Printer({"strict": True}).doprint(expression)
    except (NotImplementedError, ValueError) as error:
        raise InputError(f"the module `math` cannot compute the term {expression}") from error
