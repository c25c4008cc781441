"""A base that results no longer need, since `qopula.api` gives them their views."""


class Displayed:
    pass
