"""Do linear algebra on linear forms modulo a prime d.

A form is a Python integer that packs its coefficients, with a bit for each variable if d = 2 and a byte otherwise. For
qubits, 0b101 is therefore v₀ + v₂, and forms add by XOR.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence

Form = int
_FEW_STEPS = 64  # An elimination of at most this many steps is not worth caching.


class Field:
    """Do arithmetic on forms, which have one bit for each variable if d = 2, and one byte if d is odd."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.bits = 1 if dimension == 2 else 8
        self._multiples = [bytes(byte * factor % dimension for byte in range(256)) for factor in range(dimension)]

    def variable(self, number: int) -> Form:
        return 1 << self.bits * number

    def length(self, form: Form) -> int:
        """Return the index of the form's last variable, plus one."""
        return (form.bit_length() + self.bits - 1) // self.bits

    def coefficient(self, form: Form, number: int) -> int:
        return (form >> (self.bits * number)) % (1 << self.bits)

    def coefficients(self, form: Form, count: int) -> list[int]:
        return [self.coefficient(form, number) for number in range(count)]

    def leading_ratio(self, form: Form, row: Form) -> int:
        """Return the multiple of `row` that cancels the last variable of `form`, which both must share."""
        if self.dimension == 2:
            return 1
        last = self.length(form) - 1
        return self.coefficient(form, last) * pow(self.coefficient(row, last), -1, self.dimension)

    def times(self, form: Form, factor: int) -> Form:
        if self.dimension == 2:
            return form if factor % 2 else 0
        digits = form.to_bytes(self.length(form), "little")
        return int.from_bytes(digits.translate(self._multiples[factor % self.dimension]), "little")

    def add(self, form: Form, other: Form, factor: int = 1) -> Form:
        """Return form + factor·other."""
        if self.dimension == 2:
            return form ^ other if factor % 2 else form
        return self.times(form + self.times(other, factor), 1)

    def combine(self, forms: Iterable[Form], factors: Iterable[int]) -> Form:
        total = 0
        for form, factor in zip(forms, factors, strict=True):
            if factor and form:
                total = self.add(total, form, factor)
        return total


get_field = functools.cache(Field)


class FormBasis:
    """Hold a basis in echelon form, with each row stored under its pivot.

    A row's pivot is the number of variables up to its last one, whose coefficient is 1. A row may carry a *tag*, which
    is any other form. Tags are combined whenever their rows are, so they record how a row was made.
    """

    def __init__(self, field: Field, forms: Iterable[Form] = ()) -> None:
        self.field = field
        self.rows: dict[int, Form] = {}
        self.extend(forms)

    def __len__(self) -> int:
        return len(self.rows)

    def reduce(self, form: Form, tags: Mapping[int, Form]) -> tuple[Form, Form]:
        """Subtract rows until the last variable is no pivot. Return the remainder and the subtracted rows' tag."""
        field = self.field
        rows = self.rows
        tag = 0
        if field.dimension == 2:  # These are the same steps as below, but several times faster.
            while row := rows.get(pivot := form.bit_length()):
                form ^= row
                tag ^= tags.get(pivot, 0)
            return form, tag
        while row := rows.get(pivot := field.length(form)):
            factor = field.coefficient(form, pivot - 1)
            form = field.add(form, row, -factor)
            tag = field.add(tag, tags.get(pivot, 0), factor)
        return form, tag

    def insert(self, form: Form, tag: Form, tags: dict[int, Form]) -> Form | None:
        """Add a form to the basis, and store its row's tag in `tags`.

        If the form is dependent, nothing is added and the tag of that linear relation is returned.
        """
        field = self.field
        rest, subtracted = self.reduce(form, tags)
        tag = field.add(tag, subtracted, -1)
        if not rest:
            return tag
        pivot = field.length(rest)
        if field.dimension > 2:
            inverse = pow(field.coefficient(rest, pivot - 1), -1, field.dimension)
            rest = field.times(rest, inverse)
            tag = field.times(tag, inverse)
        self.rows[pivot] = rest
        if tag:
            tags[pivot] = tag
        return None

    def extend(self, forms: Iterable[Form]) -> list[Form]:
        """Add the forms, and return those that were independent."""
        return [form for form in forms if self.insert(form, 0, {}) is None]


class Quotient:
    """Reduce forms modulo a set of fixed forms, such as a network's constraints or the forms of a slice."""

    def __init__(self, field: Field, fixed: Iterable[Form] = ()) -> None:
        self._span = FormBasis(field)
        self.pivots = 0  # This masks the variables that have been eliminated.
        self._subtracted: dict[tuple[int, int], Form] = {}
        self.fix(fixed)

    def __len__(self) -> int:
        return len(self._span)

    def fix(self, forms: Iterable[Form]) -> None:
        field = self._span.field
        for form in forms:
            if rest := self.residue(form):
                self._span.extend([rest])
                self.pivots |= (2**field.bits - 1) * field.variable(field.length(rest) - 1)

    def residue(self, form: Form) -> Form:
        """Return the unique form in the same coset that has no eliminated variable.

        The forms of a long circuit grow round by round. Elimination therefore starts from what was subtracted from the
        last form that began with the same variables, so that only the newest rounds take further steps.
        """
        eliminated = form & self.pivots
        if eliminated.bit_count() <= _FEW_STEPS:
            return self._eliminate(form) if eliminated else form
        field = self._span.field
        lowest = (eliminated & -eliminated).bit_length() - 1
        beginning = lowest, (eliminated >> lowest) % 2**_FEW_STEPS
        rest = self._eliminate(field.add(form, self._subtracted.get(beginning, 0), -1))
        self._subtracted[beginning] = field.add(form, rest, -1)
        return rest

    def _eliminate(self, form: Form) -> Form:
        field, rows = self._span.field, self._span.rows
        while pivot := field.length(form & self.pivots):
            form = field.add(form, rows[pivot], -field.coefficient(form, pivot - 1))
        return form


def find_basis(field: Field, forms: Iterable[Form]) -> list[Form]:
    return FormBasis(field).extend(forms)


def beyond(field: Field, known: Iterable[Form], forms: Iterable[Form]) -> list[Form]:
    """Return those of `forms` that extend a basis of `known` to a basis of both."""
    return FormBasis(field, known).extend(forms)


def intersection(field: Field, first: Iterable[Form], second: Iterable[Form]) -> list[Form]:
    """Return a basis of the intersection of the two spans. The forms of `second` must be independent."""
    span = FormBasis(field, first)
    tags: dict[int, Form] = {}
    return [shared for form in second if (shared := span.insert(form, form, tags)) is not None]


def coordinates(field: Field, forms: Iterable[Form], basis: Sequence[Form]) -> list[Form]:
    """Return each form rewritten with `basis[j]` as variable j."""
    span = FormBasis(field)
    tags: dict[int, Form] = {}
    for number, form in enumerate(basis):
        span.insert(form, field.variable(number), tags)
    reduced = [span.reduce(form, tags) for form in forms]
    assert not any(rest for rest, _ in reduced)
    return [tag for _, tag in reduced]


def rewrite_in_own_basis(field: Field, forms: Iterable[Form]) -> list[Form]:
    """Rewrite each form, taking as variable j the j-th form that is independent of those before it.

    Whenever elimination meets two rows with one pivot, it keeps the row that is made of later forms. So a form that
    depends on a few recent ones takes a few steps, however long the list is.
    """
    # Each entry holds the earliest form that a row uses, the row, and the rewritten row.
    rows: dict[int, tuple[int, Form, Form]] = {}
    rewritten = []
    for earliest, rest in enumerate(forms):
        subtracted = 0
        later_rows = []
        while known := rows.get(pivot := field.length(rest)):
            since, row, row_rewritten = known
            if since < earliest:
                later_rows.append((pivot, earliest, rest, subtracted))
                earliest = since
            factor = field.leading_ratio(rest, row)
            rest = field.add(rest, row, -factor)
            subtracted = field.add(subtracted, row_rewritten, factor)
        rewritten.append(field.variable(len(rows)) if rest else subtracted)
        if rest:
            later_rows.append((pivot, earliest, rest, subtracted))
        for pivot, since, row, subtracted in later_rows:
            rows[pivot] = since, row, field.add(rewritten[-1], subtracted, -1)
    return rewritten


def address_steps(field: Field, forms: Sequence[Form], basis: Sequence[Form]) -> list[Form]:
    """Return the packed digits that one unit of each form of `basis` adds to a table's address.

    The table is indexed by the values of `forms`, with the first as the most significant digit.
    """
    if forms == basis:  # This holds for most tables of a large network.
        return [field.variable(place) for place in reversed(range(len(basis)))]
    steps = [0] * len(basis)
    for place, row in enumerate(reversed(coordinates(field, forms, basis))):
        while row:
            number = field.length(row) - 1
            digit = field.coefficient(row, number)
            steps[number] |= digit << field.bits * place
            row ^= digit << field.bits * number
    return steps
