from controller.testing import LawContract


class TestWeighted(LawContract):
    law = "weighted"
