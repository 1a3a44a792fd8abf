"""The live scheduler over HTTP. It needs the extra `serve`."""
