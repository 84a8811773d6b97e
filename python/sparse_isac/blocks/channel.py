"""The target channel emulator, on the grid or on samples."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..emulation.on_grid import GridEmulator
from ..emulation.on_samples import SampleEmulator
from ..emulation.world import World
from ..files.paths import load_paths
from ..files.reading import PathLike
from ..model.checks import choice, flag, shown
from ..model.paths import Paths
from ..model.target import Link, Target
from ..model.waveform import Waveform
from ..ofdm.modem import inverse, powers_of
from .base import DONE, Block
from .demodulator import sensed
from .frames import tag_grid, tag_weights
from .framing import FramedBlock, Framing
from .gr_compat.composite import Composite, Flushing
from .gr_compat.unlocking import SamplePlace
from .messages import TARGETS_PORT, from_pmt
from .ports import SAMPLES, added, batch_symbols, checked, grid_ports, symbol_ports

MODES = ("samples", "grid")


def checked_paths(paths: Paths | PathLike | None, waveform: Waveform) -> Paths | None:
    if isinstance(paths, str | os.PathLike):
        return load_paths(paths, waveform.numerology.carrier_hz) if paths else None
    if not isinstance(paths, Paths | None):
        raise ValueError(f"paths is {shown(paths)}; it must be a file's name")
    return paths


class WorldBlock(Composite):
    """A block around an emulated world. Each change holds from the next CPI."""

    _world: World

    def set_targets(self, targets: Iterable[Target]) -> None:
        self._world.set_targets(targets)

    def set_link(self, link: Link) -> None:
        self._world.set_link(link)

    def set_leakage_db(self, leakage_db: float | None) -> None:
        self._world.set_leakage_db(leakage_db)

    def set_hold_range(self, hold_range: bool) -> None:
        """The targets go back to the ranges that they were given."""
        self._world.hold_range = flag("hold_range", hold_range)
        self._world.rewind()

    def take_targets(self, worker: Block) -> None:
        """Makes the `targets` port."""
        world = self._world

        def handle(message: Any) -> None:
            listed = from_pmt(message) or []
            world.set_targets(
                [Target(**fields) for fields in ([listed] if isinstance(listed, dict) else listed)]
            )

        self.take_messages(TARGETS_PORT, worker, handle)


class TargetChannel(WorldBlock):
    """Echoes of points and bodies, leakage at 0 m, and noise of power 1 per element.

    There is an input for each of the waveform's transmit antennas, and an output for each that
    receives.
    Targets move as the stream's time passes, unless `hold_range`. `set_targets`, or a message
    on `targets` (a dict of Target's fields, or a vector of them), takes effect at the next CPI.

    waveform: the `Waveform` that passes through.
    targets: up to 1000 `Target` values.
    mode: "samples" takes any complex stream, and gives as many samples with its tags. Delay is
        then fractional, and Doppler turns with every sample. "grid" takes the mapper's symbols,
        and gives the channel grid of the paper's model.
    hold_range: puts each target back at its range for each CPI.
    link: a `Link`, for targets that are given by their cross-section.
    leakage_db: the leakage's SNR per element in dB, or None.
    noise: False leaves the noise out.
    seed: of the noise and the targets' phases. The same seed gives the same bits.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    paths: a file of a ray tracer's paths, whose echoes are added. The link gives their strength.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Iterable[Target] = (),
        mode: str = "samples",
        *,
        link: Link | None = None,
        leakage_db: float | None = None,
        noise: bool = True,
        hold_range: bool = False,
        seed: int = 0,
        backend: str = "cpp",
        paths: Paths | PathLike | None = None,
    ) -> None:
        on_samples = choice("mode", mode, MODES) == "samples"
        self._world = World(
            checked(waveform),
            targets,
            on_samples,
            link=link,
            leakage_db=leakage_db,
            noise=noise,
            hold_range=hold_range,
            seed=seed,
            paths=checked_paths(paths, waveform),
        )
        worker: Block
        if on_samples:
            worker = flushing = _OnSamples(self._world, backend)
            super().__init__([SAMPLES] * waveform.transmitters, [SAMPLES] * waveform.antennas)
            self.wire_through(flushing)
        else:
            worker = _OnGrid(self._world, backend)
            super().__init__(symbol_ports(waveform), grid_ports(waveform.layout))
            for port in range(waveform.transmitters):
                self.connect((self, port), (worker, port))
            for port in range(waveform.antennas):
                self.connect((worker, port), (self, port))
        self.take_targets(worker)

    def set_noise(self, noise: bool) -> None:
        self._world.noise = flag("noise", noise)


class _OnGrid(FramedBlock):
    def __init__(self, world: World, backend: str) -> None:
        waveform = world.waveform
        super().__init__(symbol_ports(waveform), grid_ports(waveform.layout))
        self._world = world
        self._emulator = GridEmulator(world, backend)
        self._framing = Framing(waveform.numerology, ports=waveform.transmitters)
        self.reserve(batch_symbols(waveform), batch_symbols(waveform))

    def reset(self) -> None:
        super().reset()
        self._world.rewind()
        self._symbols_made = 0

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing, waveform = self._framing, self._world.waveform
        count = framing.run(self, min(*map(len, inputs), len(outputs[0])))
        if not count:
            return 0
        if framing.symbol == 0:
            self._echoes = self._emulator.echoes(framing.tag["cpi"])
            tag_grid(self, framing.tag, physical=False)
        rows = framing.rows(count)
        sent = sensed(waveform, added(inputs, count), rows)
        divisors = inverse(sent)
        for antenna, out in enumerate(items[:count] for items in outputs):
            out[:] = 0
            self._emulator.add_noise(out, self._symbols_made, antenna)
            out *= divisors
            out += self._echoes[antenna, rows]
            if waveform.varies:
                out *= sent != 0
        if waveform.varies:
            tag_weights(self, powers_of(sent))
        framing.advance(self, count)
        self._symbols_made += count
        return count


class _OnSamples(Flushing):
    passes_items_on = True

    def __init__(self, world: World, backend: str) -> None:
        super().__init__(
            [SAMPLES] * world.waveform.transmitters, [SAMPLES] * world.waveform.antennas
        )
        self._emulator = SampleEmulator(world, backend)
        self._place = SamplePlace(world.waveform.numerology)
        batch = batch_symbols(world.waveform) * world.waveform.numerology.symbol_samples
        self.reserve(batch, batch)

    def reset(self) -> None:
        self._emulator.rewind()
        self._place.reset()

    def resume(self) -> None:
        self._place.resume(self)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        emulator, count = self._emulator, min(map(len, inputs))
        if not self._place.is_known:
            emulator.skip_to(self._place.of(self, count))
        last = any(self.ends_after(port, count) for port in range(len(inputs)))
        shift = self.nitems_written(0) + emulator.fed - emulator.rendered - self.nitems_read(0)
        wanted = max(emulator.rendered + len(outputs[0]) + emulator.hop - emulator.fed, 0)
        taken = emulator.feed([samples[: min(wanted, count)] for samples in inputs])
        for tag in self.get_tags_in_window(0, 0, taken):
            for port in range(len(outputs)):
                self.add_item_tag(port, tag.offset + shift, tag.key, tag.value, tag.srcid)
        self.consume_each(taken)
        ended = last and taken == count
        made = emulator.render(outputs, ended)
        if not made and ended:
            return DONE
        if not made and not taken:
            self.wait_for_input()
        return made
