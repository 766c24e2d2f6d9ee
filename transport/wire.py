"""The messages that peers exchange, and their bytes. docs/protocol.md is the specification.

Rules that this file obeys:
- A message is one frame, a msgpack array that begins with the version and the kind.
- `decode` returns a message whose every field is sound, or raises BadMessage. Nothing else.
- Fields after the known ones are ignored, so that a later release can add some. One that has a default is
  such an addition: it is left out while it holds that default, and counts as absent if it is unsound.
- The only numbers that depend on a car's data are those of the price, and what follows from prices.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import msgpack
import numpy as np

from transport.contact import Contact, split_address
from transport.offer import Mask

VERSION = 1
NO_PATH = 0xFFFF  # the hop count of an agent that cannot reach the root
MAX_FRAME_BYTES = 128 * 1024
MAX_PRICE = 1e15
MAX_MASK_KW = 1e7
MAX_CONTACTS = 16
MAX_ID_CHARS = 64

ASK = 1  # answer at once
LOSSY = 2  # some of your messages went missing lately
SETTLED = 4  # the root has declared my epoch settled
PARENT = 8  # my census of this epoch goes to you
SPARE = 16  # of this offer: if yours says so too, the pair is passed over

HANDOVER = 1  # a hello's features: I follow directives, and take part in the census
SITES = 2  # I know circuits, and prices of several rows
MASKS = 4  # I apply the masks that come with offers
FEATURES = HANDOVER | SITES | MASKS

# How feed-in is handed over. Circuits pass on the first if anyone above needs it, and else the highest.
FEED_UP_FIRST = 0  # an upper limit may lean on it
FEED_AS_DRAWN = 1  # the same, though no limit is near
FEED_DOWN_FIRST = 2  # a lower limit is the nearer one

Parameters: TypeAlias = dict[str, str | int | float]
Referrals: TypeAlias = tuple[tuple[str, str, float], ...]  # id, address, seconds since it was known alive


class BadMessage(Exception):
    """The peer erred. `cause` names the counter that records it."""

    def __init__(self, cause: str) -> None:
        self.cause = cause


class Directive(NamedTuple):
    """The root's word to every member. The newest replaces all before it."""

    epoch: int
    serial: int
    revision: int  # raised by each circuit that passes it on with a cut of its own
    born: int
    uptime_s: float
    clock_s: float  # the Unix time by which the mesh runs
    is_running: bool  # whether that clock runs by itself; a replay sets it by hand
    counted: int  # the epoch of the last whole census, whose members may renew their leases; 0 for none
    counted_s: float  # how long ago that was
    released: int  # the epoch whose plan its members may go up to; 0 for none
    is_gathered: bool  # this epoch makes no plan: members keep theirs, and newcomers ask for spare room
    feed_rule: int
    cut_slot: int
    draw_factors: tuple[float, ...]  # on the released plan, for each slot from `cut_slot`
    feed_factors: tuple[float, ...]


class Lessee(NamedTuple):
    """One member in a census."""

    id: str
    key: int  # names whatever keeps its set-point in force, which may outlive a process
    lease_s: float  # 0 for a circuit, which has no set-point
    has_risen: bool  # whether its set-point in force rests on a released plan
    utilisation: float = 0.0  # a circuit's: roughly the share of its limits that the plan uses
    must_plan: bool = False  # it cannot do with gathered epochs
    asks_kw: tuple[float, ...] = ()  # a newcomer's in such an epoch, on each leg


class Census(NamedTuple):
    """Members behind the sender that have come down to this epoch's plan. A long list goes in parts."""

    epoch: int
    is_last: bool
    present: tuple[Lessee, ...]
    left: tuple[tuple[str, int], ...]  # ids and keys of those that have withdrawn their set-points and gone


class Hold(NamedTuple):
    """A member that is given no new links for a time."""

    id: str
    number: int  # how many times in a row it has been held out
    left_s: float
    cause: str


class Pulse(NamedTuple):
    """All that travels on an open link while prices move: a header and at most one price."""

    sender: str
    token: int
    echo: int  # the receiver's token for this link
    serial: int
    heard: int  # the highest serial that the sender has had from the receiver
    flags: int
    epoch: int
    hops: int
    quiet_rounds: int
    first_slot: int
    cap: float
    needs: int  # the first exchange for which the sender lacks the receiver's offer
    exchange: int
    offer_epoch: int
    offer_hops: int
    offer_first_slot: int
    price: bytes  # little-endian doubles; empty in a heartbeat
    spread: float | None = None  # these two are the offer's bounds
    imbalance_kw: float | None = None
    directive: Directive | None = None  # each of these two is repeated until the receiver has it
    census: Census | None = None
    mask: Mask | None = None  # the offer's


class Hello(NamedTuple):
    sender: str
    address: str
    to: str
    born: int
    token: int
    echo: int
    rooted: bool
    urgent: bool
    parameters: Parameters
    referrals: Referrals  # in answers, so that a link brings backups from its first moment
    features: int = 0
    circuit: str = ""  # the one that the sender hangs on; empty for the grid


class Bye(NamedTuple):
    sender: str
    address: str
    echo: int
    reason: str  # left, unknown, full, adrift, terms, duplicate, version, held or circuit
    detail: str
    parameters: Parameters  # empty unless the sender has a path to the root
    referrals: Referrals
    key: int = 0  # on leaving: its key in the census, if its set-point is withdrawn


class Gossip(NamedTuple):
    sender: str
    echo: int
    referrals: Referrals
    holds: tuple[Hold, ...] = ()


class Claim(NamedTuple):
    sender: str
    echo: int
    id: str
    address: str
    born: int
    attempt: int
    is_established: bool = False  # whether it has held the id unchallenged before


class Foreign(NamedTuple):
    """A hello or a bye in another version. Its first four fields mean the same in all of them."""

    sender: str
    address: str
    version: int
    is_hello: bool


Message: TypeAlias = Pulse | Hello | Bye | Gossip | Claim

_SHAPES: dict[Any, tuple[type, ...]] = {
    Pulse: (str, int, int, int, int, int, int, int, int, int, float, int, int, int, int, int, bytes),
    Hello: (str, str, str, int, int, int, bool, bool, dict, tuple),
    Bye: (str, str, int, str, str, dict, tuple),
    Gossip: (str, int, tuple),
    Claim: (str, int, str, str, int, int),
}
_KINDS = list(_SHAPES)
_CODES = {kind: code for code, kind in enumerate(_KINDS)}
_DEFAULTS = {kind: tuple(kind._field_defaults.values()) for kind in _KINDS}
_COUNT_LIMIT = 2**62  # leaves room to count on from any accepted number

_MODEST = bytes(top for top in range(256) if top & 0x7F < 0x43)  # sign and exponent, of sizes under 2**49
_LATEST_CLOCK_S = 7.3e9  # the year 2200
_USUAL_PULSE, _USUAL_REST = (int, int, *_SHAPES[Pulse], float, float), _DEFAULTS[Pulse][2:]
_pack, _unpack = msgpack.Packer().pack, msgpack.unpackb


def encode(message: Message) -> bytes:
    kind = type(message)
    size, defaults = len(message), _DEFAULTS[kind]
    for default in reversed(defaults):
        if message[size - 1] != default:
            break
        size -= 1
    frame: bytes = _pack((VERSION, _CODES[kind], *message[:size]))
    return frame


def encode_pulse(*fields: object) -> bytes:
    """`encode` for a pulse that ends with its bounds, which is nearly all that a mesh sends."""
    frame: bytes = _pack((VERSION, 0, *fields))
    return frame


def decode(frame: bytes) -> Message | Foreign:
    if len(frame) > MAX_FRAME_BYTES:
        raise BadMessage("oversized")
    try:
        items = _unpack(frame, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise BadMessage("malformed") from None
    if type(items) is not tuple:
        raise BadMessage("malformed")
    types = tuple(map(type, items))
    if types == _USUAL_PULSE and items[0] == VERSION and items[1] == 0 and items[-2] >= 0 <= items[-1]:
        return _sound_pulse(items[2:] + _USUAL_REST)
    if len(items) < 4 or types[:2] != (int, int) or not 0 <= items[1] < len(_KINDS):
        raise BadMessage("malformed")
    kind = _KINDS[items[1]]
    if items[0] != VERSION:
        if kind not in (Hello, Bye) or not _is_contact(items[2], items[3]):
            raise BadMessage("malformed")
        return Foreign(items[2], items[3], items[0], kind is Hello)
    end = 2 + len(_SHAPES[kind])
    if types[2:end] != _SHAPES[kind]:
        raise BadMessage("malformed")
    fields = items[2:end] + _read_added(kind, items[end:])
    if kind is Pulse:
        return _sound_pulse(fields)
    message: Message = tuple.__new__(kind, fields)
    if not _is_sound(message):
        raise BadMessage("malformed")
    return message


def _sound_pulse(fields: tuple[Any, ...]) -> Pulse:
    _, a, b, c, d, e, f, g, h, i, cap, j, k, m, n, o = fields[:16]
    # Taken together, a negative count shows as the sign, and one that is too large as a high bit.
    if (
        not 0 <= a | b | c | d | e | f | g | h | i | j | k | m | n | o < _COUNT_LIMIT
        or not 0 < cap <= MAX_PRICE
    ):
        raise BadMessage("malformed")
    return tuple.__new__(Pulse, fields)


def read_price(data: bytes, slots: int) -> np.ndarray[Any, np.dtype[np.float64]]:
    if len(data) != 8 * slots:
        raise BadMessage("oversized" if len(data) > 8 * slots else "malformed")
    price = np.frombuffer(data, "<f8")
    # The last byte of each number clears nearly all. One product finds NaN, infinity and absurd sizes alike.
    if data[7::8].translate(None, _MODEST) and not np.vdot(price, price) <= 2 * slots * MAX_PRICE**2:
        raise BadMessage("non_finite")
    return price


def price_message_bytes(slots: int) -> int:
    """The size of a typical pulse, for the simulator's accounts."""
    token = 2**50
    header = (token, token, 200, 200, 0, 10, 2, 0, 0, 1e6, 200, 200, 10, 2, 0)
    return len(encode(Pulse("ev-01", *header, bytes(8 * slots), 0.1, 0.1)))


def _read_added(kind: Any, items: tuple[Any, ...]) -> tuple[Any, ...]:
    values = list(_DEFAULTS[kind])
    for place, (name, item) in enumerate(zip(kind._field_defaults, items, strict=False)):
        if item is not None:
            with contextlib.suppress(BadMessage):
                values[place] = _ADDED[name](item)
    return tuple(values)


def _checked(item: Any, *shape: type) -> Any:
    """The first fields of a nested record. Texts are names, and numbers are finite and not negative."""
    if type(item) is not tuple or tuple(map(type, item[: len(shape)])) != shape:
        raise BadMessage("malformed")
    for value, kind in zip(item, shape, strict=False):
        if (kind is str and not _is_name(value)) or (kind in (int, float) and not 0 <= value < _COUNT_LIMIT):
            raise BadMessage("malformed")
    return item[: len(shape)]


def _read_directive(item: Any) -> Directive:
    shape = int, int, int, int, float, float, bool, int, float, int, bool, int, int, tuple, tuple
    directive = Directive(*_checked(item, *shape))
    factors = directive.draw_factors + directive.feed_factors
    if directive.clock_s > _LATEST_CLOCK_S or not all(type(f) is float and 0 <= f <= 1 for f in factors):
        raise BadMessage("malformed")
    return directive


def _read_census(item: Any) -> Census:
    epoch, is_last, present, left = _checked(item, int, bool, tuple, tuple)
    lessees = tuple(Lessee(*_checked(entry, str, int, float, bool, float, bool, tuple)) for entry in present)
    for lessee in lessees:
        if len(lessee.asks_kw) > 3 or not all(type(kw) is float and 0 <= kw < 1e9 for kw in lessee.asks_kw):
            raise BadMessage("malformed")
    return Census(epoch, is_last, lessees, tuple(_checked(entry, str, int) for entry in left))


def _read_mask(item: Any) -> Mask:
    mask = Mask(*_checked(item, bytes, float, int))
    if mask.scale_kw > MAX_MASK_KW:
        raise BadMessage("malformed")
    return mask


def _read_bound(item: Any) -> float:
    """Both ends choose their rule by whether there are bounds, so an unsound one counts as unknown."""
    return item if type(item) is float and item >= 0 else math.inf


def _read_holds(item: Any) -> tuple[Hold, ...]:
    (entries,) = _checked((item,), tuple)
    return tuple(Hold(*_checked(entry, str, int, float, str)) for entry in entries[:MAX_CONTACTS])


def _reader(kind: type) -> Callable[[Any], Any]:
    return lambda item: _checked((item,), kind)[0]


_ADDED: dict[str, Callable[[Any], Any]] = {
    "spread": _read_bound,
    "imbalance_kw": _read_bound,
    "directive": _read_directive,
    "census": _read_census,
    "mask": _read_mask,
    "holds": _read_holds,
    "features": _reader(int),
    "key": _reader(int),
    "circuit": _reader(str),
    "is_established": _reader(bool),
}


def _is_sound(message: Any) -> bool:
    fields = message._asdict()
    if not all(0 <= value < _COUNT_LIMIT for value in message if type(value) is int):
        return False
    if not all(value.isprintable() and len(value) <= 500 for value in message if type(value) is str):
        return False
    if "address" in fields and not _is_contact(fields.get("id", message.sender), message.address):
        return False
    parameters, referrals = fields.get("parameters", {}), fields.get("referrals", ())
    return (
        len(parameters) <= 32
        and all(_is_parameter(key, value) for key, value in parameters.items())
        and len(referrals) <= MAX_CONTACTS
        and all(map(_is_referral, referrals))
    )


def _is_parameter(key: object, value: object) -> bool:
    if type(value) is float:
        return _is_name(key) and math.isfinite(value)
    return _is_name(key) and (type(value) is int or _is_name(value))


def _is_referral(item: Any) -> bool:
    if type(item) is not tuple or len(item) != 3:
        return False
    return _is_contact(item[0], item[1]) and type(item[2]) is float and 0 <= item[2] < math.inf


def _is_name(text: object) -> bool:
    return type(text) is str and 0 < len(text) <= MAX_ID_CHARS and text.isprintable()


def _is_contact(name: object, address: object) -> bool:
    if not _is_name(name) or type(address) is not str:
        return False
    try:
        return split_address(address)[1] > 0
    except ValueError:
        return False


Outgoing: TypeAlias = tuple[Contact, bytes]
