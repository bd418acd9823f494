"""The receiver's enumerations. Firmware adds values, so an unknown one is never an error."""

from enum import IntEnum

UNKNOWN = 0xFFFFFFFF
"""The number given to a word in an ASCII log that is in none of these tables."""


class Codes:
    """Numbers and their words."""

    def __init__(self, **numbers: int) -> None:
        self._numbers = numbers
        self._words = {number: word for word, number in numbers.items()}

    def __contains__(self, word: str) -> bool:
        return word in self._numbers

    def number(self, word: str) -> int:
        """The number of a word, or UNKNOWN."""
        return self._numbers.get(word, UNKNOWN)

    def word(self, number: int) -> str:
        """The word for a number, or its digits."""
        return self._words.get(number, str(number))


# fmt: off
SOLUTION_STATUS = Codes(
    SOL_COMPUTED=0, INSUFFICIENT_OBS=1, NO_CONVERGENCE=2, SINGULARITY=3, COV_TRACE=4, TEST_DIST=5,
    COLD_START=6, V_H_LIMIT=7, VARIANCE=8, RESIDUALS=9, DELTA_POS=10, NEGATIVE_VAR=11,
    INTEGRITY_WARNING=13, PENDING=18, INVALID_FIX=19, UNAUTHORIZED=20, ANTENNA_WARNING=21,
    INVALID_RATE=22,
)
SOLUTION_TYPE = Codes(
    NONE=0, FIXEDPOS=1, FIXEDHEIGHT=2, DOPPLER_VELOCITY=8, SINGLE=16, PSRDIFF=17, WAAS=18,
    PROPAGATED=19, OMNISTAR=20, L1_FLOAT=32, IONOFREE_FLOAT=33, NARROW_FLOAT=34, L1_INT=48,
    WIDE_INT=49, NARROW_INT=50, RTK_DIRECT_INS=51, INS_SBAS=52, INS_PSRSP=53, INS_PSRDIFF=54,
    INS_RTKFLOAT=55, INS_RTKFIXED=56, OMNISTAR_HP=64, OMNISTAR_XP=65, CDGPS=66, PPP_CONVERGING=68,
    PPP=69, OPERATIONAL=70, WARNING=71, OUT_OF_BOUNDS=72, INS_PPP_CONVERGING=73, INS_PPP=74,
    PPP_BASIC_CONVERGING=77, PPP_BASIC=78, INS_PPP_BASIC_CONVERGING=79, INS_PPP_BASIC=80,
)
TIME_STATUS = Codes(
    UNKNOWN=20, APPROXIMATE=60, COARSEADJUSTING=80, COARSE=100, COARSESTEERING=120,
    FREEWHEELING=130, FINEADJUSTING=140, FINE=160, FINEBACKUPSTEERING=170, FINESTEERING=180,
    SATTIME=200,
)
MESSAGE_ID = Codes(
    LOG=1, INTERFACEMODE=3, COM=4, UNLOG=36, UNLOGALL=38, FIX=44, SERIALCONFIG=1246,
    BESTPOS=42, RXSTATUS=93, BESTVEL=99, TIME=101, RTKPOS=141, RTKVEL=216, BESTXYZ=241, RTKXYZ=244,
    BESTGNSSPOS=1429, BESTGNSSVEL=1430, BESTGPSPOS=423, BESTGPSVEL=506,
    UNDULATION=214, HEADINGOFFSET=1082, HEADING=971, HEADING2=1335, DUALANTENNAHEADING=2042,
    RTCAOBS=6, RTCA1=10, RTCAREF=11, RTCAEPHEM=347, RTCM1005=765, RTCM1006=768, RTCM1004=770,
)
# fmt: on
DATUM = Codes(WGS84=61, USER=63)
CLOCK_STATUS = Codes(VALID=0, CONVERGING=1, ITERATING=2, INVALID=3)
GEOID = Codes(TABLE=0, USER=1, OSU89B=2, EGM96=3)
UTC_STATUS = Codes(INVALID=0, VALID=1, WARNING=2)


class Quality(IntEnum):
    """The kinds of fix, numbered as in GnssStatus.msg."""

    NO_FIX = 0
    SINGLE = 1
    SBAS = 2
    DIFFERENTIAL = 3
    PPP = 4
    RTK_FLOAT = 5
    RTK_FIXED = 6


_TYPES_OF = {
    # None of these is a measurement: a fixed position was typed in, a propagated one is predicted.
    Quality.NO_FIX: "NONE FIXEDPOS PROPAGATED",
    Quality.SBAS: "WAAS OMNISTAR CDGPS",
    Quality.DIFFERENTIAL: "PSRDIFF",
    Quality.PPP: "PPP PPP_CONVERGING OMNISTAR_HP OMNISTAR_XP PPP_BASIC PPP_BASIC_CONVERGING",
    Quality.RTK_FLOAT: "L1_FLOAT IONOFREE_FLOAT NARROW_FLOAT",
    Quality.RTK_FIXED: "L1_INT WIDE_INT NARROW_INT RTK_DIRECT_INS",
}
_QUALITY = {
    SOLUTION_TYPE.number(word): quality
    for quality, words in _TYPES_OF.items()
    for word in words.split()
}


def is_inertial(solution_type: int) -> bool:
    """Whether it is the solution of a SPAN receiver's own filter, which goes on without GNSS."""
    return SOLUTION_TYPE.word(solution_type).startswith("INS_")


def quality(status: int, solution_type: int) -> Quality:
    """The kind of fix. A computed solution of an unknown type counts as the poorest kind.

    So do OPERATIONAL, WARNING and OUT_OF_BOUNDS, which give the user's accuracy level in its place.
    """
    if SOLUTION_STATUS.word(status) != "SOL_COMPUTED" or is_inertial(solution_type):
        return Quality.NO_FIX
    return _QUALITY.get(solution_type, Quality.SINGLE)
