"""An explorer's widgets with no browser, found as a user finds them: by their labels and their places."""

import re

import ipywidgets as widgets

import workbench as wb


def descendants(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from descendants(child)


class User:
    def __init__(self, explorer):
        self.explorer = explorer
        self.widgets = list(descendants(explorer))

    def control(self, label):
        return next(widget for widget in self.widgets if getattr(widget, "description", "").endswith(label))

    def slider(self, label):
        return next(widget for widget in self.widgets if getattr(widget, "description", "") == label)

    def box(self, label):
        """The box beside a slider."""
        slider = self.slider(label)
        return next(widget for widget in self.widgets if slider in getattr(widget, "children", ())).children[1]

    def view(self, name):
        return next(widget for widget in self.widgets if f"wb-{name}" in widget._dom_classes)

    def text(self, name):
        return self.view(name).value

    def is_faded(self, name):
        return "wb-stale" in self.view(name)._dom_classes

    def all_text(self):
        return "".join(widget.value for widget in self.widgets if isinstance(widget, widgets.HTML))

    def shown_bounds(self):
        return tuple(map(float, re.findall(r'class="wb-(?:lower|upper)">(.*?)<', self.text("answer"))))

    def scenario_lines(self):
        return [line for line, number in self.view("scenarios").options]

    def press_enter(self):
        """In the box for a path, whose text stays as it is."""
        self.control("or open")._handle_custom_msg({"event": "submit"}, [])

    def wait_for_views(self):
        assert self.explorer._screen.workers.wait(300)

    def check(self, expected, **variables):
        """The result, the numbers on the screen and the call all give this probability."""
        result = self.explorer.wait(300)
        assert holds(result, expected)
        assert holds(eval(self.explorer.call, {"wb": wb} | variables), expected)
        lower, upper = self.shown_bounds()
        assert 0.999 * result.lower <= lower <= result.lower and result.upper <= upper <= 1.001 * result.upper


def holds(result, value):
    return result.lower <= value * (1 + 1e-12) and value * (1 - 1e-12) <= result.upper <= 1.011 * value
