"""Simulated GNSS solutions as SINEX, written with nothing from the package."""

from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np

START = datetime(2022, 1, 2)


def stations(count, seed=0):
    """Names, and positions on a sphere through Europe."""
    random = np.random.default_rng(seed)
    lat, lon = np.radians([random.uniform(40, 60, count), random.uniform(0, 25, count)])
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.array([f"S{number:03}" for number in range(count)]), np.round(6.366e6 * up, 4)


def covariance_of(count, random):
    """About 1 mm at each station, correlated, with 3 cm in common as in regional GNSS."""
    root = random.normal(0, 1e-3 / np.sqrt(12 * count), (3 * count, 6 * count))
    common = np.kron(np.ones((count, count)), np.eye(3))
    return root @ root.T + 5e-7 * np.eye(3 * count) + 0.03**2 * common


def noisy(positions, covariance, random):
    noise = np.linalg.cholesky(covariance) @ random.normal(size=len(covariance))
    return np.round(positions + noise.reshape(-1, 3), 7)


def sinex_epoch(day):
    moment = START + timedelta(days=day)
    return f"{moment:%y:%j}:{moment.hour * 3600 + moment.minute * 60:05}"


def write_solution(path, names, positions, covariance, day=0, days=1, domes=None):
    """A solution without constraints."""
    start, end, mean = (sinex_epoch(day + days * share) for share in (0, 1, 0.5))
    domes = domes or {}
    lines = [f"%=SNX 2.02 TST {end} TST {start} {end} P {positions.size:05} 2 S", "+SITE/ID"]
    lines += [f" {name}  A {domes.get(name, f'10{name[1:]}M001')} P" for name in names]
    lines += ["-SITE/ID", "+SOLUTION/EPOCHS"]
    lines += [f" {name}  A    1 P {start} {end} {mean}" for name in names]
    lines += ["-SOLUTION/EPOCHS", "+SOLUTION/ESTIMATE"]
    for index, value in enumerate(positions.ravel()):
        key = f"STA{'XYZ'[index % 3]}   {names[index // 3]}  A    1 {mean} m    2"
        lines.append(f" {index + 1:5} {key} {value:21.14E} {covariance[index, index] ** 0.5:11.5E}")
    lines += ["-SOLUTION/ESTIMATE", "+SOLUTION/MATRIX_ESTIMATE L COVA"]
    for row in range(len(covariance)):
        for first in range(0, row + 1, 3):
            values = covariance[row, first : min(first + 3, row + 1)]
            lines.append(f" {row + 1:5} {first + 1:5}" + "".join(f" {x:21.14E}" for x in values))
    lines += ["-SOLUTION/MATRIX_ESTIMATE L COVA", "%ENDSNX", ""]
    Path(path).write_text("\n".join(lines))
    return str(path)


def relaxed(terms, days):
    """East, north and up, `days` after START. A term is its type, its earthquake's day, A and τ."""
    offset = np.zeros(3)
    for kind, day, amplitude, tau in terms:
        ratio = max(days - day, 0) / 365.25 / tau
        shape = np.log(1 + ratio) if kind.startswith("LOG") else 1 - np.exp(-ratio)
        offset["ENU".index(kind[-1])] += amplitude * shape
    return offset


def relaxed_covariance(terms, days, share):
    """By central differences, for sigmas that are this share of each A and τ."""
    covariance, step = np.zeros((3, 3)), 1e-5
    for (kind, day, amplitude, tau), (a, t) in product(terms, step * np.eye(2)):
        up, down = ([(kind, day, amplitude * (1 + s * a), tau * (1 + s * t))] for s in (1, -1))
        gradient = share * (relaxed(up, days) - relaxed(down, days)) / (2 * step)
        covariance += np.outer(gradient, gradient)
    return covariance


def write_models(path, models, places=None, domes=None):
    """`models` has each station's terms and share. `places` has longitudes and latitudes."""
    count = 2 * sum(len(terms) for terms, _ in models.values())
    lines = [
        f"%=SNX 2.02 TST 22:001:00000 TST 22:001:00000 22:001:00000 P {count:5} 2 S",
        "+SITE/ID",
    ]
    for name in models:
        angles = [round(each * 36_000) for each in (places or {}).get(name, ())]
        place = "".join(f" {x // 36_000:3} {x // 600 % 60:2} {x % 600 / 10:4.1f}" for x in angles)
        number = (domes or {}).get(name, "-" * 9)
        lines.append(f" {name}  A {number} P {name:22}" + (place and f"{place}     0.0"))
    rows = [
        f"{letter}{kind} {name}  A ---- {sinex_epoch(day)} m    2 {x:21.14E} {abs(share * x):11.5E}"
        for name, (terms, share) in models.items()
        for kind, day, *values in terms
        for letter, x in zip("AT", values, strict=True)
    ]
    lines += ["-SITE/ID", "+SOLUTION/ESTIMATE", *(f" {i:5} {x}" for i, x in enumerate(rows, 1))]
    Path(path).write_text("\n".join([*lines, "-SOLUTION/ESTIMATE", "%ENDSNX", ""]))
    return str(path)


def point_table(names, positions, **columns):
    return {"point": names, **dict(zip(["x_m", "y_m", "z_m"], positions.T, strict=True)), **columns}
