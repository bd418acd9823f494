"""ArduPilot's logs for the tests, with the layouts of its releases 3.2 and 4.3."""

import struct

CODES = {"c": "h", "C": "H", "e": "i", "E": "I", "L": "i", "N": "16s"}
STEPS = {"c": 100, "C": 100, "e": 100, "E": 100, "L": 10**7}
OLD = {
    "PARM": ("Nf", "Name,Value"),
    "GPS": ("BIHBcLLeeEefI", "Status,TimeMS,Week,NSats,HDop,Lat,Lng,RelAlt,Alt,Spd,GCrs,VZ,T"),
    "IMU": ("Iffffff", "TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "IMU2": ("Iffffff", "TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "MAG": ("Ihhh", "TimeMS,MagX,MagY,MagZ"),
    "BARO": ("Iffc", "TimeMS,Alt,Press,Temp"),
    "ARSP": ("Iffc", "TimeMS,Airspeed,DiffPress,Temp"),
}
NEW = {
    "PARM": ("QNf", "TimeUS,Name,Value"),
    "GPS": ("QBBIHBcLLeffffB", "TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw,U"),
    "GPA": ("QBCCCCfBf", "TimeUS,I,VDop,HAcc,VAcc,SAcc,YAcc,VV,Und"),
    "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "WENC": ("Qfbfb", "TimeUS,Dist0,Qual0,Dist1,Qual1"),
    "VISP": ("QQIffffff", "TimeUS,RTimeUS,CTimeMS,PX,PY,PZ,Roll,Pitch,Yaw"),
}


def old_records():
    yield "PARM", "EKF_POS_DELAY", 220
    for ms in range(5000, 5600, 200):
        yield "IMU", ms, 0.25, 0.5, 0.75, 1, 2, -9.5
        yield "IMU2", ms, 9, 9, 9, 9, 9, 9
        yield (
            "GPS",
            2 + (ms > 5000),
            345_600_000 + ms,
            1800,
            9,
            1.5,
            45,
            -90,
            3,
            120.5,
            2,
            90,
            0.5,
            ms,
        )
        yield "MAG", ms, 200, -50, 400
        yield "BARO", ms, 3, 100_000, 20
        yield "ARSP", ms, 20, 245, 20


def new_records():
    """The second receiver is the one in use."""
    for name, value in {"GPS_POS2_Y": 0.5, "GPS_DELAY_MS2": 80, "INS_POS1_Z": 0.25}.items():
        yield "PARM", 1, name, value
    for us in range(5_000_000, 5_600_000, 200_000):
        yield "IMU", us, 0, 0.25, 0.5, 0.75, 1, 2, -9.5
        yield "GPS", us, 0, 3, 1000, 2200, 9, 1, 10, 10, 10, 0, 0, 0, 0, 0
        yield "GPS", us, 1, 6, 1000, 2200, 9, 1, 45, -90, 120.5, 2, 180, 0.5, 270, 1
        yield "GPA", us, 1, 1, 0.02, 0.04, 0.1, 0.5, 0, 33.5
        yield "WENC", us, us / 1e6, 100, us / 5e5, 100
        yield "VISP", us, 0, us // 1000 - 50, 1, 2, 3, 90, 0, 90


def binary(formats, records):
    def layout(kinds):
        return struct.Struct("<" + "".join(CODES.get(kind, kind) for kind in kinds))

    numbers = {name: number for number, name in enumerate(formats, 129)}
    parts = []
    for name, (kinds, fields) in formats.items():
        texts = (text.encode() for text in (name, kinds, fields))
        body = struct.pack("<BB4s16s64s", numbers[name], layout(kinds).size + 3, *texts)
        parts.append(b"\xa3\x95\x80" + body)
    for name, *values in records:
        kinds = formats[name][0]
        packed = (
            round(value * STEPS[kind])
            if kind in STEPS
            else value.encode()
            if kind == "N"
            else value
            for kind, value in zip(kinds, values, strict=True)
        )
        parts.append(b"\xa3\x95" + bytes([numbers[name]]) + layout(kinds).pack(*packed))
    return b"".join(parts)


def text(formats, records):
    lines = [("FMT", n, 0, name, *formats[name]) for n, name in enumerate(formats, 129)]
    return "".join(", ".join(map(str, line)) + "\n" for line in (*lines, *records))
