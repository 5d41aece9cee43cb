"""The keys of a step that describe torques from a current."""

from spinkkr._job.schema import Direction, Matrix, Number, Table, Vector
from spinkkr.core.errors import InputError
from spinkkr.llg.torques import SlonczewskiTorque, SpinOrbitTorque, Torque, ZhangLiTorque

TORQUES = {
    "slonczewski_torque": SlonczewskiTorque,
    "zhang_li_torque": ZhangLiTorque,
    "spin_orbit_torque": SpinOrbitTorque,
}


class _Slonczewski(Table):
    polarizer: Direction
    damping_like_T: Number | None = None
    field_like_T: Number | None = None


class _ZhangLi(Table):
    velocity_m_per_s: Vector
    nonadiabaticity: Number | None = None


class _SpinOrbit(Table):
    electric_field_V_per_nm: Vector
    field_like_ea0: Matrix | None = None
    damping_like_ea0: Matrix | None = None


class Torqued(Table):
    """These keys belong to a step in which a current can drive the spins."""

    slonczewski_torque: _Slonczewski | None = None
    zhang_li_torque: _ZhangLi | None = None
    spin_orbit_torque: _SpinOrbit | None = None

    def check_torques(self) -> None:
        for key, torque in self.given("slonczewski_torque", "spin_orbit_torque").items():
            if len(torque.given()) == 1:
                strengths = " or ".join(list(type(torque).model_fields)[1:])
                raise InputError(key, "the torque has no strength", f"Give {strengths}")

    def torques(self) -> list[Torque]:
        return [TORQUES[key](**table.given()) for key, table in self.given(*TORQUES).items()]
