"""Whatever changes a store other than a decision. Each belongs inside one `writing()`."""
