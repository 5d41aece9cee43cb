"""The commented jobs that `spinkkr init` writes. A line "# key = value" is an option, ready to be let in."""

_HEAD = """\
# Units are meV, angstrom (A), Bohr magnetons, tesla, kelvin and femtoseconds.
# H = sum over pairs, each once, of J s_i.s_j + D.(s_i x s_j), plus K (s.axis)^2: J < 0 is ferromagnetic.
"""

_METHOD = """
[method]
accuracy = "quick"  # for a first look; compare with "standard" and "fine" before you publish
# relativity = "scalar"  # faster, but with no anisotropy and no DM vectors
# xc = "vwn"
"""

_MONOLAYER = """
[model]
cell_A = [[2.5, 0, 0], [0, 2.5, 0], [0, 0, 20]]  # the lattice vectors, as rows
periodic = [true, true, false]
sites = [{ position_A = [0, 0, 0], moment_muB = 2.0 }]
anisotropy = [{ site = 0, axis = [0, 0, 1], K_meV = -0.5 }]  # K < 0 is an easy axis
"""

_CRYSTAL = """
[bulk]
element = "Co"
lattice = "fcc"  # or bcc, hcp, sc
a_A = 3.544
# For a compound, replace the three keys above by structure = "FePt.cif", or another structure file.
# spin = [1, 1, 1]  # the direction of the moments; whether there are any is found
{method}
[[step]]
task = "density-of-states"

[[step]]
task = "exchange"  # makes the spin model of the steps below
radius_A = 9  # pairs fade out towards it: a later step warns if its result has not settled

[[step]]
task = "spin-waves"

[[step]]
task = "thermal"
temperatures_K = [1000, 1040, 1080, 1120, 1160, 1200, 1240, 1280]
sizes = [8, 12]  # L x L x L cells; their Binder cumulants cross at the Curie temperature
sweeps = 2500
"""

_FILM = """
[bulk]  # the semi-infinite substrate
element = "Cu"
lattice = "fcc"
a_A = 3.615

[surface]
miller = [0, 0, 1]
overlayers = ["Co"]  # lowest first; { element = "Co", spacing_A = 1.7 } also sets a layer's height
substrate_layers = 4  # solved self-consistently, as are the next
vacuum_layers = 3
{method}
[[step]]
task = "anisotropy"  # at "quick" its two routes differ by a third, and it warns; at "standard" they agree
axes = [[0, 0, 1], [1, 0, 0]]  # z is the surface normal

[[step]]
task = "exchange"  # tensors J_ij, and so DM vectors
radius_A = 10.0

[[step]]
task = "ordering"  # J(q), and the wave vector of the order; a film has no RPA temperature
"""

_CLUSTER = """
[bulk]  # the semi-infinite substrate
element = "Cu"
lattice = "fcc"
a_A = 3.615

[surface]  # without this table the cluster lies in the bulk
miller = [0, 0, 1]
substrate_layers = 4
vacuum_layers = 4

[cluster]
# The site [i, j, n] lies at i a1 + j a2 in layer n. Layer 0 is the top of the substrate.
atoms = [
  { element = "Fe", site = [0, 0, 1], spin = [0, 0, 1] },
  { element = "Fe", site = [1, 0, 1], spin = [0, 0, 1] },
]
# environment_shells = 2  # neighbour shells that are solved with the atoms
{method}
[[step]]
task = "exchange"  # makes the spin model of the steps below, and states its error

[[step]]
task = "ground-state"

[[step]]
name = "on-the-electrons"
task = "ground-state"
energy = "abinitio"  # the band energy itself, with no model in between
method = "newton"  # relax the last configuration, without a search
# self_consistent = true  # renew the potentials as the spins turn

[[step]]
task = "thermal"
temperatures_K = [10, 100, 300, 600]
"""

_SPIN_MODEL = """
[model]
# For a model of TB2J, UppASD and others, replace cell_A, sites and pairs by file = "its/main/file".
cell_A = [[2.5, 0, 0], [0, 2.5, 0], [0, 0, 2.5]]  # the lattice vectors, as rows; none for a cluster
sites = [{ position_A = [0, 0, 0], moment_muB = 2.0 }]
# Each pair once: site i of the first cell, and site j of the given cell.
pairs = [
  { i = 0, j = 0, cell = [1, 0, 0], J_meV = -10.0 },
  { i = 0, j = 0, cell = [0, 1, 0], J_meV = -10.0 },
  { i = 0, j = 0, cell = [0, 0, 1], J_meV = -10.0 },
]
supercell = [6, 6, 6]
# anisotropy = [{ site = 0, axis = [0, 0, 1], K_meV = -0.1 }]  # K < 0 is an easy axis
# field_T = [0, 0, 1]

[[step]]
task = "ground-state"

[[step]]
task = "spin-waves"

[[step]]
task = "thermal"
temperatures_K = [50, 100, 150, 160, 170, 180, 250]
# sizes = [6, 12]  # lattices whose Binder cumulants cross at the critical temperature
seed = 1
"""

_DYNAMICS = """{monolayer}pairs = [
  { i = 0, j = 0, cell = [1, 0, 0], J_meV = -20.0 },
  { i = 0, j = 0, cell = [0, 1, 0], J_meV = -20.0 },
]
supercell = [16, 16, 1]

[[step]]
task = "dynamics"
spins = [[0, 0, 1]]  # for each site of the cell, or of the supercell
duration_fs = 6000
damping = 0.3
# Straight lines between these points.
added_field_T = { times_fs = [0, 500, 4000, 4500], values = [[0, 0, 0], [3, 0, -12], [3, 0, -12], [0, 0, 0]] }
# temperature_K = 20
# slonczewski_torque = { polarizer = [0, 1, 0], damping_like_T = 0.5 }
"""

_DOMAIN_WALL = """{monolayer}pairs = [
  { i = 0, j = 0, cell = [1, 0, 0], J_meV = -20.0, D_meV = [0, -0.3, 0] },
  { i = 0, j = 0, cell = [0, 1, 0], J_meV = -20.0, D_meV = [0.3, 0, 0] },
]

[[step]]
task = "domain-wall"  # flat in a periodic lattice, so that it needs no supercell
normal = [1, 0, 0]
left = [0, 0, 1]  # the two domains
right = [0, 0, -1]
# plane = [1, 0, 0]  # hold the spins in the plane with this normal: a Bloch wall

[[step]]
task = "wall-motion"
damping = 0.3
added_field_T = [0, 0, 1]
strengths = [0.05, 0.1]  # one run for each multiple of the field
"""

_SKYRMION = """{monolayer}pairs = [
  { i = 0, j = 0, cell = [1, 0, 0], J_meV = -10.0, D_meV = [0, 3.5, 0] },
  { i = 0, j = 0, cell = [0, 1, 0], J_meV = -10.0, D_meV = [-3.5, 0, 0] },
]
supercell = [32, 32, 1]
field_T = [0, 0, 8]

[[step]]
task = "skyrmion"
barrier = true  # also find the barrier against its collapse

[[step]]
task = "skyrmion-motion"
damping = 0.3
zhang_li_torque = { velocity_m_per_s = [200, 0, 0] }
"""

_RASHBA = """
[rashba]  # the surface state of Au(111)
alpha_meV_A = -400
effective_mass = 0.26
fermi_energy_meV = 410
impurities = [{ position_A = [0, 0] }, { position_A = [10.42, 0] }]

[[step]]
task = "rkky"  # the couplings of a dimer against its length

[[step]]
task = "exchange"

[[step]]
task = "ground-state"
"""

# The title and the body of each kind.
KINDS = {
    "crystal": ("A crystal: states, exchange, magnons and Curie temperature", _CRYSTAL),
    "film": ("A film on a substrate: anisotropy and exchange", _FILM),
    "cluster": ("A cluster on a surface: exchange, ground state and M(T)", _CLUSTER),
    "spin-model": ("A spin model: ground state, magnons and M(T)", _SPIN_MODEL),
    "dynamics": ("A monolayer that a field pulse reverses", _DYNAMICS),
    "domain-wall": ("A domain wall at rest and in a field", _DOMAIN_WALL),
    "skyrmion": ("A skyrmion: its size, collapse and motion", _SKYRMION),
    "rashba": ("Impurities in a Rashba gas", _RASHBA),
}


def template(kind: str) -> str:
    title, body = KINDS[kind]
    return f'title = "{title}"\n\n{_HEAD}' + body.replace("{method}", _METHOD).replace(
        "{monolayer}", _MONOLAYER
    )
