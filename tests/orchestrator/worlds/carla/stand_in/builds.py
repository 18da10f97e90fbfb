"""The cars that the stand-in can have."""

from typing import NamedTuple


class Build(NamedTuple):
    """The default has the drivetrain that a real server reported for one of its cars, at a saloon's mass."""

    length_m: float = 4.8
    wheelbase_m: float = 2.95
    lock_deg: float = 55.0
    steer_delay_s: float = 0.0
    steer_lag_s: float = 0.08

    mass_kg: float = 1700.0
    wheel_radius_m: float = 0.34
    torque_curve: tuple[tuple[float, float], ...] = ((0.0, 400.0), (1890.0, 500.0), (5730.0, 400.0))
    """N m against rpm."""
    top_rpm: float = 6300.0
    engine_kgm2: float = 1.0
    damping_nms: tuple[float, float, float] = (0.15, 2.0, 0.35)
    """At full throttle, at none, and at none in neutral."""
    clutch_nms: float = 10.0
    gears: tuple[float, ...] = (3.73, 2.05, 1.39, 1.03, 0.82)
    final_drive: float = 4.0
    shift_s: float = 0.5
    shift_revs: tuple[float, float] = (0.2, 0.35)
    """Down below, and up above, these shares of `top_rpm`."""
    brake_nm: float = 1500.0

    # What no server tells.
    locks_below_mps: float = 1.0
    """Here the lightest brake locks the wheels. Users report 1 m/s of one car and 5 m/s of another."""
    delay_s: float = 0.0
    dead_pedal: float = 0.0
    pedal_power: float = 1.0


BUILDS = {
    "saloon": Build(),
    "light": Build(mass_kg=977, lock_deg=45, length_m=3.7, wheelbase_m=2.5),
    "van": Build(
        mass_kg=2900, lock_deg=35, gears=(4.6, 2.7, 1.7, 1.2, 1.0, 0.8), final_drive=3.4, shift_s=0.1
    ),
    "electric": Build(
        mass_kg=1850,
        lock_deg=70,
        wheel_radius_m=0.37,
        torque_curve=((0, 600), (8000, 600), (15000, 300)),
        top_rpm=15000,
        gears=(1.0,),
        final_drive=9.0,
        brake_nm=1100,
    ),
    "grabbing": Build(locks_below_mps=5.5, brake_nm=2000),
    "late": Build(delay_s=0.2, dead_pedal=0.08, pedal_power=1.3),
}
