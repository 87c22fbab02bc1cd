"""The text of a figure, as it is drawn."""

from itertools import combinations

from matplotlib.text import Text


def boxes_of_text(figure):
    figure.draw_without_rendering()
    hidden = set()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        shown = [t for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
        hidden |= {
            label for t in axis.majorTicks if t not in shown for label in (t.label1, t.label2)
        }
    texts = [
        t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in hidden
    ]
    return [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts]


def assert_text_fits(figure):
    boxes = boxes_of_text(figure)
    assert boxes
    assert [t for t, box in boxes if not all(figure.bbox.contains(*c) for c in box.corners())] == []
    assert [(s, t) for (s, a), (t, b) in combinations(boxes, 2) if a.overlaps(b)] == []
