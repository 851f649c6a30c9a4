from tests.api.conftest import api_bench, bench, http

__all__ = ["api_bench", "bench", "http"]
