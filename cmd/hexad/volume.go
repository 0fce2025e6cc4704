package main

type volumeCommands struct{}
