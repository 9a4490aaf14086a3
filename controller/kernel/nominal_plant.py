"""The design's plant in motion: a mass on its spring and its modes, behind a delay."""

from controller.kernel.filters import flushed
from controller.kernel.parameters import DELAY_SLOTS, NominalPlant
from controller.kernel.records import PlantState
from hal.native.jit import compiled


@compiled
def rest_plant(plant: NominalPlant, state: PlantState, position_m: float, held_v: float) -> None:
    state.position_m, state.velocity_m_s = position_m, 0.0
    state.parts[0, 0], state.parts[0, 1] = position_m, 0.0
    for part in range(1, plant.parts):
        state.parts[part, 0], state.parts[part, 1] = plant.flex_m_v[part] * held_v, 0.0
        state.parts[0, 0] -= state.parts[part, 0]
    for slot in range(DELAY_SLOTS if plant.parts else 0):
        state.line_v[slot] = held_v


@compiled
def move_mass(state: PlantState, acceleration_m_s2: float, elapsed_s: float) -> None:
    gained_m_s = acceleration_m_s2 * elapsed_s
    state.position_m += (state.velocity_m_s + 0.5 * gained_m_s) * elapsed_s
    state.velocity_m_s = flushed(state.velocity_m_s + gained_m_s)


@compiled
def move_parts(plant: NominalPlant, state: PlantState, output_v: float) -> None:
    """By one period."""
    arriving_v, parts, steps = _delayed_v(plant, state, output_v), state.parts, plant.steps
    position_m = velocity_m_s = 0.0
    for part in range(plant.parts):
        place_m, speed_m_s = parts[part, 0], parts[part, 1]
        for row in range(2):
            coasted = steps[part, row, 0] * place_m + steps[part, row, 1] * speed_m_s
            parts[part, row] = flushed(coasted + steps[part, row, 2] * arriving_v)
        position_m += parts[part, 0]
        velocity_m_s += parts[part, 1]
    state.position_m, state.velocity_m_s = position_m, velocity_m_s


@compiled
def _delayed_v(plant: NominalPlant, state: PlantState, output_v: float) -> float:
    """A long delay keeps only every `stride`th output, and draws straight lines between them."""
    state.cycle += 1
    if state.cycle >= plant.stride:
        state.cycle, state.slot = 0, state.slot + 1
        state.line_v[state.slot & (DELAY_SLOTS - 1)] = output_v
    back = plant.delay_slots - state.cycle / plant.stride
    newer = state.slot - int(back)
    newer_v: float = state.line_v[newer & (DELAY_SLOTS - 1)]
    older_v: float = state.line_v[(newer - 1) & (DELAY_SLOTS - 1)]
    return newer_v + (back - int(back)) * (older_v - newer_v)
