"""A report as a self-contained page."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import Any

from qite_cirq.reports.text import render_text


def render_fragment(report: Mapping[str, Any]) -> str:
    return f"<pre>{escape(render_text(report))}</pre>"


def render_page(report: Mapping[str, Any]) -> str:
    return f"<!doctype html><meta charset='utf-8'><title>qite report</title>{render_fragment(report)}"
