"""Gate names that are ASCII, distinct, and mean nothing else to any reader."""

from __future__ import annotations

import re
import unicodedata

_LONGEST = 96
_CLIPPED = 48
"""What is kept of a longer name: short enough to take suffixes."""

_KEYWORDS = """
    OPENQASM include defcalgrammar def cal defcal gate extern box let break continue if else end
    return for while in switch case default nop pragma input output const readonly mutable qreg
    qubit creg bool bit int uint float angle complex array void duration stretch gphase inv pow
    ctrl negctrl durationof delay reset measure barrier true false im
"""
KEYWORDS = frozenset(_KEYWORDS.split())

_LANGUAGE = """
    openqasm opaque dim dt ns us ms pi tau euler arccos arcsin arctan acos asin atan ceiling cos
    exp floor log ln mod popcount rotl rotr sin sqrt tan real imag sizeof port frame waveform play
    q c scratch
"""
# Some simulators know a gate by its name alone, and ignore its definition.
_VENDORS = """
    unitary diagonal multiplexer initialize isometry state_preparation permutation clifford qft
    linear_function annotated pauli kraus superop roerror qerror_loc quantum_channel snapshot store
    jump mark bfunc sim_op global_phase hamiltonian graph_state if_else for_loop while_loop
    switch_case break_loop continue_loop xx_plus_yy xx_minus_yy mresetz mcmt teleport noise main
    measure_ff result state_vector probability expectation variance sample amplitude
    density_matrix hermitian adjoint_gradient bit_flip phase_flip depolarizing bridge eswap fsim
    iswapmax phasediswap tk2 xxphase3 yyphase zzmax
"""
_RESERVED = KEYWORDS.union(f"{_LANGUAGE} {_VENDORS}".split())
_GATE_LIKE = re.compile(
    r"q\d+|(save|set)_\w+|mcx_(gray|recursive|vchain)"
    r"|(mc|[urd]?c+\d?)?(r?[xyz]{1,2}|[hipstuv]|r|id|u\d|sx|not|[ip]?swap|phase(shift\d*)?"
    r"|ecr|gpi2?|prx|peres|sqrtx)(dg|i)?"
)


class GateNames:
    """Hands out the gate names of one program."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._versions: dict[str, int] = {}

    def claim(self, wanted: str) -> str:
        """A free name as near to `wanted` as can be: `add`, then `add_v2`, `add_v3`."""
        name = stem = _identifier(wanted)
        while name in self._taken:
            self._versions[stem] = self._versions.get(stem, 1) + 1
            name = f"{stem}_v{self._versions[stem]}"
        self._taken.add(name)
        return name


def _identifier(wanted: str) -> str:
    if not wanted.isascii():
        letters = unicodedata.normalize("NFKD", wanted.casefold())
        wanted = "".join(
            f"u{ord(letter):04x}" if letter.isalnum() and not letter.isascii() else letter
            for letter in letters
            if not unicodedata.combining(letter)
        )
    name = re.sub(r"[^a-z0-9]+", "_", wanted.lower()).strip("_") or "unnamed"
    if len(name) > _LONGEST:
        name = name[:_CLIPPED].rstrip("_")
    if name[0].isdigit() or name in _RESERVED or _GATE_LIKE.fullmatch(name):
        return f"block_{name}"
    return name
