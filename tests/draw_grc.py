"""Draws flowgraphs as GRC does, and prints what is wrong with their layout.

Usage: draw_grc.py FOLDER_FOR_PICTURES FILE.grc...
"""

import itertools
import sys
from pathlib import Path

import gi
import numpy as np

for library, version in (("Gtk", "3.0"), ("PangoCairo", "1.0")):
    gi.require_version(library, version)

# What GRC's window shows on a screen of 1920 by 1080, beside its list of blocks.
WIDTH, HEIGHT = 1600, 900


def box(block):
    """With its ports and its comment."""
    return np.array(block.get_extents())


def body(block):
    x, y = block.coordinate
    return x, y, x + block.width, y + block.height


def faults(graph, context):
    blocks = [block for block in graph.blocks if block.enabled]
    for block in blocks:
        left, top, right, bottom = box(block)
        if min(left, top) < 0 or right > WIDTH or bottom > HEIGHT:
            yield f"{block.name} is cut off"
        yield from (f"{block.name}: {error}" for error in block.get_error_messages())
    for a, b in itertools.combinations(blocks, 2):
        if (box(a)[:2] < box(b)[2:]).all() and (box(b)[:2] < box(a)[2:]).all():
            yield f"{a.name} overlaps {b.name}"
    for wire in graph.connections:
        context.new_path()
        context.append_path(wire._line_path)
        corners = np.array([point for _, point in context.copy_path_flat() if point])
        points = np.concatenate([np.linspace(a, b, 30) for a, b in itertools.pairwise(corners)])
        points += wire.coordinate
        if points.min() < 0:
            yield f"the wire from {wire.source_block.name} to {wire.sink_block.name} is cut off"
        for block in blocks:
            if ((points > body(block)[:2]) & (points < body(block)[2:])).all(axis=1).any():
                yield f"{wire.source_block.name} to {wire.sink_block.name} runs behind {block.name}"


def main(folder, *files):
    import cairo
    from gi.repository import Gtk
    from gnuradio import gr
    from gnuradio.grc.gui.canvas import flowgraph
    from gnuradio.grc.gui.Platform import Platform

    application = Gtk.Application()
    application.set_default()
    platform = Platform(
        version=gr.version(),
        version_parts=("3", "10", "0"),
        prefs=gr.prefs(),
        install_prefix=gr.prefix(),
    )
    # Its menu needs a window, and is not drawn.
    flowgraph._ContextMenu = lambda _: None
    platform.build_library()
    from gnuradio.grc.gui import Actions

    shown = ("TOGGLE_SHOW_BLOCK_COMMENTS", "TOGGLE_SHOW_PARAMETER_EVALUATION")
    for name in (name for name in dir(Actions) if name.startswith("TOGGLE_")):
        getattr(Actions, name).get_active = lambda name=name: name in shown
    for file in files:
        graph = platform.make_flow_graph(file)
        graph.update()
        surface = cairo.ImageSurface(cairo.FORMAT_RGB24, WIDTH, HEIGHT)
        context = cairo.Context(surface)
        context.set_source_rgb(1, 1, 1)
        context.paint()
        graph.create_labels(context)
        graph.create_shapes()
        graph.draw(context)
        surface.write_to_png(f"{folder}/{Path(file).stem}.png")
        for fault in faults(graph, context):
            print(f"FAULT {Path(file).stem}: {fault}")
        print(f"DRAWN {Path(file).stem}")


if __name__ == "__main__":
    main(*sys.argv[1:])
