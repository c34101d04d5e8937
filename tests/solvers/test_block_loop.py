import pytest

from otdist.solvers.block_loop import for_each_block


@pytest.mark.parametrize("count", [1, 3, 200])
def test_each_block_is_done_once_and_every_tool_is_used(count):
    tools, reported = [], []

    def new_tool():
        tools.append(tool := [])
        return tool

    def work(tool, block, advance):
        tool.append(block)
        advance(1)

    for_each_block(range(count), new_tool, work, 16, reported.append)
    assert sorted(block for tool in tools for block in tool) == list(range(count))
    assert len(reported) == count
    assert all(tools)
