"""All that only `sample` uses: its loop, its policy, its explorers and its two fits."""
