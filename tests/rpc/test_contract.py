from tests.study.contract import StudyContract


class TestOverGrpc(StudyContract):
    """`make` creates each study on a real server process."""
