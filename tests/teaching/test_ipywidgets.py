"""An explorer under ipywidgets 7, which Colab has; test_jupyterlab.py tries version 8."""

import os
import subprocess
import sys

from jupyter_client.manager import start_new_kernel

AS_IN_COLAB = ["ipywidgets==7.7.1", "ipython_genutils"]
EXPLORER = """
import ipywidgets
import matplotlib.pyplot as plt
from ppsmooth.teaching import explore

assert ipywidgets.__version__ == "7.7.1"
explore(lambda n=1, p=0.5, k=2: plt.plot([n, p, k]), n=(1, 9, 1), p=(0.0, 1.0, 0.1), k=[2, 4])
"""


def test_a_slider_redraws_its_plot_with_ipywidgets_7(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target"]
    subprocess.run([*install, tmp_path, *AS_IN_COLAB], check=True)
    paths = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    manager, client = start_new_kernel(env=os.environ | {"PYTHONPATH": paths})
    try:
        sent = []
        reply = client.execute_interactive(EXPLORER, allow_stdin=True, output_hook=sent.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        opened = [one["content"] for one in sent if one["msg_type"] == "comm_open"]
        models = {one["data"]["state"]["_model_name"]: one["comm_id"] for one in opened}
        (shown,) = [one["content"]["data"] for one in sent if one["msg_type"] == "display_data"]
        assert shown["application/vnd.jupyter.widget-view+json"]["model_id"] == models["VBoxModel"]

        # What the front end sends when the slider is moved.
        move = {"method": "update", "state": {"value": 9}, "buffer_paths": []}
        content = {"comm_id": models["IntSliderModel"], "data": move}
        client.shell_channel.send(client.session.msg("comm_msg", content))
        answer = client.get_iopub_msg(timeout=60)
        while answer["content"].get("comm_id") != models["ImageModel"]:
            answer = client.get_iopub_msg(timeout=60)
        assert bytes(answer["buffers"][0]).startswith(b"\x89PNG")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
