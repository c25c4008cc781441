"""Reads HTML as a browser's parser would."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if data.strip() and self.lasttag != "style":
            self.texts.append(data.strip())

    @property
    def charts(self):
        return [value for name, value in self.attributes if name == "aria-label"]

    @property
    def links(self):
        """Whatever the page would fetch."""
        fetching = ("href", "xlink:href", "src", "data")
        return [v for name, v in self.attributes if name in fetching and not v.startswith("#")]
