from qopula.report.charts import name_rows
from qopula.report.document import Chart, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.html import fragment, page
from qopula.report.terminal import render
from support.markup import Page

AWKWARD = '<b>[red]$x_$ :+1: "&火'


def everywhere(text):
    chart = Chart(text, lambda axes: name_rows(axes, [text]))
    table = Table((text, text), "<~", [(text, Words(text, "bad"))], chart)
    return [Title(text), Heading(text), Words(text), Facts([(text, text)]), Warnings([text]), table]


def test_text_stays_text_in_a_terminal():
    assert render(everywhere(AWKWARD)).count(AWKWARD) == 9
    assert "\x1b" not in render(everywhere("\x1b[2J"))


def test_text_stays_text_in_html_and_its_charts():
    awkward, plain = (Page(page(everywhere(text))) for text in (AWKWARD, "plain"))
    assert awkward.tags == plain.tags
    assert awkward.texts.count(AWKWARD) == plain.texts.count("plain") == 13
    assert awkward.charts == [AWKWARD]


def test_html_is_the_same_each_time():
    assert page(everywhere("a")) == page(everywhere("a"))


def test_a_fragment_styles_only_itself():
    markup = fragment(everywhere("a"))
    assert Page(markup).tags.count("style") == 1
    sheet = markup.partition("<style>")[2].partition("</style>")[0]
    selectors = [line.strip() for line in sheet.splitlines() if "{" in line]
    assert all(selector.startswith((".qopula", "@media")) for selector in selectors)


def test_prose_wraps_but_a_number_is_never_cut():
    numbers = [f"{i},234,567,890.12" for i in range(1, 7)]
    narrow = render([Table(("name", "n"), "~>", [("word " * 40, numbers[0])])])
    assert max(map(len, narrow.splitlines())) <= 80
    assert narrow.count("word") == 40
    wide = render([Table(("name", *"abcdef"), "~>>>>>>", [("x", *numbers)])])
    assert max(map(len, wide.splitlines())) <= 80
    assert [line.split() for line in wide.splitlines() if line.startswith("x")] == [
        ["x", *numbers[:4]],
        ["x", *numbers[4:]],
    ]
