package main

import (
	"reflect"
	"slices"

	"github.com/alecthomas/kong"
)

// completionPoint is the state of the parser at the cursor.
type completionPoint struct {
	node      *kong.Node        // the command so far
	flags     map[string]string // the values given to flags, by name
	arguments int               // how many positional arguments have a value
	awaiting  *kong.Value       // the flag whose value comes next, if any
	literal   bool              // after "--"
}

func (p *completionPoint) flag(name string) *kong.Flag {
	for _, flag := range slices.Concat(p.node.AllFlags(false)...) {
		if flag.Name == name {
			return flag
		}
	}
	return nil
}

// partialLine has Kong parse an unfinished command line, so that completion and
// the command itself read it alike.
type partialLine struct {
	parser  *kong.Kong
	words   []string
	end     completionPoint // after words
	tracing completionPoint // filled in by decode
}

// newPartialLine changes the parser to accept any text as a value.
func newPartialLine(parser *kong.Kong) *partialLine {
	line := &partialLine{parser: parser, end: completionPoint{node: parser.Model.Node}}
	_ = kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error { // it returns no error
		if value, ok := node.(*kong.Value); ok && !value.IsBool() {
			value.Mapper = kong.MapperFunc(line.decode)
		}
		return next(nil)
	})
	return line
}

func (l *partialLine) decode(ctx *kong.DecodeContext, _ reflect.Value) error {
	switch token := ctx.Scan.Pop(); {
	case ctx.Value.Flag == nil:
		l.tracing.arguments++
	case token.IsEOL():
		l.tracing.awaiting = ctx.Value
	default:
		l.tracing.flags[ctx.Value.Name] = token.String()
	}
	return nil
}

// try returns the state after one more word, or false if Kong refuses the word.
func (l *partialLine) try(word string) (completionPoint, bool) {
	l.tracing = completionPoint{
		node:    l.end.node,
		flags:   make(map[string]string),
		literal: l.end.literal || word == "--" && l.end.awaiting == nil,
	}
	trace, err := kong.Trace(l.parser, append(slices.Clip(l.words), word))
	if err != nil || trace.Error != nil {
		return completionPoint{}, false
	}
	if command := trace.Selected(); command != nil {
		l.tracing.node = command
	}
	return l.tracing, true
}

// add skips a word that Kong refuses, so that one mistake does not end completion.
func (l *partialLine) add(word string) {
	if after, ok := l.try(word); ok {
		l.words, l.end = append(l.words, word), after
	}
}
